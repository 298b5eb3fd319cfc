"""`python -m muse_video`."""

from muse_video.cli import main

if __name__ == "__main__":
    main()
