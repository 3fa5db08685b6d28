#!/bin/sh
# compose.sh up     run the cell to its end, and exit with the BS's status
# compose.sh down   remove its containers, its network and the image that it built
# compose.sh ARGS   any other Compose command, such as `ps` or `logs bs`
# COMPOSE names the tool; by default `docker compose`, or else `docker-compose`.
set -eu
cd "$(dirname "$0")"

fail() {
    echo "error: $1" >&2
    exit 1
}

find_compose() {
    command -v docker >/dev/null || fail "docker is not installed. Install it, or use \`underlay run\`."
    docker version >/dev/null 2>&1 ||
        fail "the Docker engine does not answer. Start it, and check that \`docker version\` works."
    if [ -n "${COMPOSE:-}" ]; then
        return
    elif docker compose version >/dev/null 2>&1; then
        COMPOSE="docker compose"
    elif command -v docker-compose >/dev/null; then
        COMPOSE=docker-compose
    else
        fail "neither \`docker compose\` nor \`docker-compose\` is installed. Install one."
    fi
}

# Under a rootless engine the user's own files, and so the keys, are root's inside a container.
find_user() {
    case $(docker info --format '{{.SecurityOptions}}' 2>/dev/null) in
    *name=rootless*) export CONTAINER_USER="${CONTAINER_USER:-0:0}" ;;
    esac
}

compose() {
    $COMPOSE --project-name "$project" --file compose.yaml "$@"
}

containers() {
    docker ps --quiet --filter "label=com.docker.compose.project=$project" "$@"
}

up() {
    [ -z "$(containers)" ] || fail "this cell is running already. Wait for it, or take it down."
    compose build ||
        fail "the image did not build. Without a registry, give a local base image and wheels."
    for id in $(containers --all); do docker rm "$id" >/dev/null; done
    rm -f out/result.json out/frames.jsonl out/status out/.result.json.state
    # Compose runs in the background so that a signal is acted on at once.
    stopped=
    trap 'stopped=1; stop' INT TERM HUP
    (exec $COMPOSE --project-name "$project" --file compose.yaml up --no-build) &
    until wait; do :; done
    while [ -z "$stopped" ] && still_running; do sleep 1 || true; done
    finish
}

# Compose can return while a node is between two lives, as the BS is during `docker restart`.
still_running() {
    if [ -z "$(containers)" ] && [ "$(cat out/status 2>/dev/null)" = 143 ]; then sleep 5; fi
    [ -n "$(containers)" ]
}

# The BS first, so that it can still hand out the best allocation so far.
stop() {
    for id in $(containers --filter label=com.docker.compose.service=bs); do
        docker stop "$id" >/dev/null || true
    done
    kill $! 2>/dev/null || true # it may still be starting containers
    compose stop || true
}

finish() {
    if [ -f out/result.json ]; then
        # Under root the containers run as another user.
        [ "$(id -u)" != 0 ] || chown -h "${SUDO_UID:-0}:${SUDO_GID:-0}" out/result.json
        echo "The result is in $PWD/out/result.json" >&2
    fi
    [ ! -s out/status ] || exit "$(cat out/status)"
    bs=$(containers --all --filter label=com.docker.compose.service=bs)
    status=$(docker inspect --format '{{.State.ExitCode}}' "$bs" 2>/dev/null) || status=0
    [ "$status" != 0 ] || fail "the BS did not run. See the lines above."
    echo "error: the BS crashed or was killed, with status $status." >&2
    exit "$status"
}

# When many containers exit at once, Docker 20.10 can lose count of a network's endpoints.
only_a_stuck_network() {
    attached=$(docker network inspect --format '{{len .Containers}}' "${project}_cell") &&
        [ "$attached" = 0 ] && [ -z "$(containers --all)" ]
}

down() {
    if ! compose down --volumes --remove-orphans; then
        only_a_stuck_network || fail "the cell is not all removed. See the lines above."
        echo "warning: Docker will not remove the empty network ${project}_cell. It can be used" \
            "again, and \`docker network rm\` works once the engine has been restarted." >&2
    fi
    if docker image inspect "d2d-underlay:$project" >/dev/null 2>&1; then
        docker image rm "d2d-underlay:$project" >/dev/null
    fi
    # The untagged stages of this bundle's builds. One that a container still uses stays.
    for image in $(docker image ls --quiet --filter dangling=true \
        --filter "label=d2d-underlay.bundle=$project"); do
        docker image rm "$image" >/dev/null || true
    done
}

project=$(sed -n 's/^COMPOSE_PROJECT_NAME=//p' .env)
find_compose
find_user
case "$*" in
up) up ;;
down) down ;;
*) compose "$@" ;;
esac
