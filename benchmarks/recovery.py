"""Files that do not open: the time and memory to recover one, and the share that come out good.

The largest clip of the folder is scaled to 1080p, given sound, repeated, and robbed of its index.
With --cameras, the folder holds intact MP4 and MOV files, and each is broken in five ways. A result
is good if 95% of the pictures and 90% of the sound that survived come out exactly, in sync, with no
frame added, and FFmpeg plays it without an error.
"""

import logging
import shutil
import subprocess
import tempfile
import zlib
from collections import Counter
from pathlib import Path
from random import Random
from typing import NamedTuple

import av
import numpy as np
from material import CLIPS, arguments, encode, files_in, first_frames
from speed import FFMPEG, OURS, SOURCE_ENCODER, against, looped, run

import muse_video as mv
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import Box, boxes

LOOP_SECONDS = 20
SOUND = "anoisesrc=color=pink:amplitude=0.2:sample_rate=48000:seed=1"
SECTOR, CLUSTER = 512, 1 << 15
FAULTS = "no index", "no index, no healthy clip", "head", "foreign cluster", "inserted cluster"
REENCODED = 4  # pictures before a loss, which a splice may replace
MARK = 24  # bytes by which a piece of sound is known
SYNC, SYNC_WITHOUT_INDEX = 0.045, 0.1  # seconds


class Sample(NamedTuple):
    span: range
    data: bytes
    time: float
    seconds: float
    is_key: bool

    def is_in(self, lost: range) -> bool:
        return max(self.span.start, lost.start) < min(self.span.stop, lost.stop)


def media_data(path: Path) -> Box:
    with path.open("rb") as file:
        found = [b for b in boxes(FileBytes(file, path.stat().st_size)) if b.type == b"mdat"]
    return max(found, key=lambda box: box.end - box.start)


def recording(loop: Path, seconds: int, path: Path) -> Path:
    repeated = "-stream_loop", "-1", "-i", loop
    run(*FFMPEG, *repeated, "-t", str(seconds), "-c", "copy", path)
    return path


def without_index(path: Path) -> Path:
    """Do in place what a power cut does."""
    mdat = media_data(path)
    with path.open("r+b") as file:
        file.truncate(mdat.end - 8 * SECTOR)
        file.seek(mdat.start)
        file.write(int(mdat.content - mdat.start > 8).to_bytes(4))
    return path


def speed(clip: Path, seconds: int, folder: Path) -> None:
    frames = looped(clip, 1920, 1080, min(seconds, LOOP_SECONDS))
    silent, loop = encode(frames, folder / "silent.mp4", *SOURCE_ENCODER), folder / "loop.mp4"
    sound = "-f", "lavfi", "-i", SOUND, "-ac", "2", "-b:a", "192k", "-shortest"
    run(*FFMPEG, "-i", silent, *sound, "-c:v", "copy", loop)
    (folder / "card").mkdir()
    path = recording(loop, seconds, folder / "card/clip.mp4")
    decode = min(run(*FFMPEG, "-i", path, "-f", "null", "-") for _ in range(2))
    print(f"FFmpeg decodes {seconds} s in {decode.seconds:.1f} s")
    repair = *OURS, "repair", without_index(path), "-y", "-o", folder / "output.mp4"
    print("repair --like:", against(decode, *repair, "--like", loop))
    print("repair with no healthy clip:", against(decode, *repair, rounds=1))
    without_index(recording(loop, 10 * seconds, path))
    print(f"repair --like, ten times as long: {run(*repair, '--like', loop).megabytes:.0f} MB")


def broken(fault: str, clip: Path, other: Path, random: Random) -> tuple[bytes, range] | None:
    """Return a broken file and the bytes of the clip that it lacks, if the fault can befall it."""

    def sector(box: Box, low: float, high: float) -> int:
        at = box.content + (box.end - box.content) * random.uniform(low, high)
        return int(at) // SECTOR * SECTOR

    data, mdat = clip.read_bytes(), media_data(clip)
    if fault.startswith("no index"):
        end = sector(mdat, 0.8, 0.98)
        return b"\0\0\0\0mdat" + data[mdat.content : end], range(end, len(data))
    if fault == "head":
        end = sector(mdat, 0.02, 0.2)
        return (
            (random.randbytes(end) + data[end:], range(end))
            if b"moov" in data[mdat.end :]
            else None
        )
    size = min(CLUSTER, len(data) // (16 * SECTOR) * SECTOR)
    cluster = other.read_bytes()[sector(media_data(other), 0.1, 0.6) :][:size]
    at = sector(mdat, 0.2, 0.8)
    lost = range(at, at + len(cluster) * (fault == "foreign cluster"))
    return data[:at] + cluster + data[lost.stop :], lost


def samples(path: Path, kind: str) -> list[Sample]:
    with av.open(str(path)) as container:
        streams = getattr(container.streams, kind)[:1]
        packets = [p for p in container.demux(streams) if p.size] if streams else []
        tick = float(streams[0].time_base) if streams else 0.0
    return [
        Sample(
            range(p.pos or 0, (p.pos or 0) + p.size),
            bytes(p),
            (p.pts or 0) * tick,
            (p.duration or 0) * tick,
            p.is_keyframe,
        )
        for p in packets
    ]


def pictures(path: Path, width: int, height: int) -> list[tuple[float, int]]:
    """Return each frame's time, and a checksum of this much of its luma."""
    found = []
    with av.open(str(path)) as container:
        for frame in container.decode(video=0):
            rows = np.frombuffer(memoryview(frame.planes[0]), np.uint8).reshape(frame.height, -1)
            found.append((round(frame.time, 4), zlib.crc32(rows[:height, :width].tobytes())))
    return found


def survivors(video: list[Sample], lost: range) -> set[float]:
    """Return the times of the pictures that need no lost byte."""
    times, since = set(), -np.inf
    for number, sample in enumerate(video):
        if sample.is_in(lost):
            since = np.inf
        elif sample.is_key and since == np.inf:
            since = sample.time
        if sample.time >= since and not any(s.is_in(lost) for s in video[number:][:REENCODED]):
            times.add(round(sample.time, 4))
    return times


def sound_delays(wanted: list[Sample], output: list[Sample]) -> dict[float, float]:
    """Return, by its time, how much later each piece of sound is heard."""
    track, starts = b"".join(s.data for s in output), np.cumsum([0] + [len(s.data) for s in output])
    places = {s.time: track.find(s.data[:MARK]) for s in wanted}
    times = [s.time for s in output] + [s.time + s.seconds for s in output[-1:]]
    return {t: float(np.interp(at, starts, times)) - t for t, at in places.items() if at >= 0}


def flaw(clip: Path, lost: range, output: Path, has_index: bool) -> str | None:
    first, video, sound = first_frames(clip, 1)[0], samples(clip, "video"), samples(clip, "audio")
    size = first.width - 16, first.height - 16  # a guess cannot know the cropping
    right, ours, alive = pictures(clip, *size), pictures(output, *size), survivors(video, lost)
    shown = {checksum: time for time, checksum in ours}
    wanted = [(time, checksum) for time, checksum in right if time in alive]
    if sum(checksum in shown for _, checksum in wanted) < 0.95 * len(wanted):
        return "pictures"
    if len(ours) > len(video):
        return "frames added"
    track = b"".join(s.data for s in sound)
    whole = [s for s in sound[:: len(sound) // 200 + 1] if s.time >= 0 and not s.is_in(lost)]
    whole = [s for s in whole if len(s.data) >= MARK and track.count(s.data[:MARK]) == 1]
    if len(delays := sound_delays(whole, samples(output, "audio"))) < 0.9 * len(whole):
        return "sound"
    counts, times = Counter(checksum for _, checksum in right), [time for time, _ in right]
    moved = {t: shown[each] - t for t, each in wanted if each in shown and counts[each] == 1}
    slack = SYNC
    if sound and not has_index:  # which alone tells of an uneven rate, or a late start
        uneven = np.abs(times - np.linspace(times[0], times[-1], len(times))).max()
        slack = SYNC_WITHOUT_INDEX + uneven + abs(sound[0].time - times[0])
    for time, delay in delays.items() if moved else ():
        late = delay - np.interp(time, list(moved), list(moved.values()))
        if min(moved) <= time <= max(moved) and abs(late) > slack:
            return "sync"
    play = "ffmpeg", "-v", "error", "-i", str(output), "-enc_time_base", "-1", "-fps_mode", "vfr"
    played = subprocess.run([*play, "-f", "null", "-"], capture_output=True, check=False)
    return "errors in playing" if played.stderr else None


def share(fault: str, clips: list[Path], seed: int) -> None:
    outcomes: dict[str, str | None] = {}
    for clip in clips:
        random = Random(f"{seed} {fault} {clip.name}")
        other = random.choice([each for each in clips if each != clip] or clips)
        if not (made := broken(fault, clip, other, random)):
            continue
        if len(survivors(samples(clip, "video"), made[1])) <= REENCODED:
            continue
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, clip.name)).write_bytes(made[0])
            try:
                report = mv.repair(path, like=clip if fault == FAULTS[0] else None)
                output, has_index = Path(str(report.output)), fault not in FAULTS[:2]
                outcomes[clip.name] = flaw(clip, made[1], output, has_index)
            except (mv.MuseVideoError, av.FFmpegError) as error:
                outcomes[clip.name] = "needs --like" if "--like" in str(error) else str(error)
    print(f"{fault}: {list(outcomes.values()).count(None)} of {len(outcomes)} good", flush=True)
    for name, outcome in outcomes.items():
        if outcome:
            print(f"  {name}: {outcome}")


def main() -> None:
    if not shutil.which("ffmpeg"):
        raise SystemExit("this benchmark needs the ffmpeg command")
    parser = arguments(__doc__)
    parser.add_argument("--cameras", action="store_true")
    parser.add_argument("--seconds", type=int, default=240)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.cameras:
        logging.disable(logging.WARNING)
        clips = files_in(args.folder, {".mp4", ".mov"})
        for fault in FAULTS:
            share(fault, clips, args.seed)
        return
    clip = max(files_in(args.folder, CLIPS), key=lambda path: first_frames(path, 1)[0].width)
    with tempfile.TemporaryDirectory() as folder:
        speed(clip, args.seconds, Path(folder))


if __name__ == "__main__":
    main()
