"""Pictures of results and studies. Only `formats` may be imported without loading matplotlib."""
