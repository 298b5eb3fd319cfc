"""When each picture is shown, and which never arrived."""
