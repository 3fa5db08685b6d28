# Shared by the scripts here, which need Debian and root. The mirror is the one that apt uses.

apt_install() {
    local apt=(apt-get --quiet=2 --option DPkg::Lock::Timeout=300)
    "${apt[@]}" update || echo "Some package lists did not update; trying with the others." >&2
    DEBIAN_FRONTEND=noninteractive "${apt[@]}" install --no-install-recommends "$@" >/dev/null
}

debian_mirror() {
    local ask=(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian')
    [ -n "$("${ask[@]}")" ] || apt-get --quiet=2 update >&2 || true
    "${ask[@]}" | sed -n 1p | grep . || { echo "apt knows no Debian mirror." >&2 && return 1; }
}
