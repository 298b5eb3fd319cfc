"""Repair, scan and damage files."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

from muse_video.api.clip import Clip, Progress, conclude, recorded
from muse_video.api.corrupting import capture, corrupt, packet_unit
from muse_video.api.frames import Frames
from muse_video.api.live import Live
from muse_video.api.naming import default_output
from muse_video.api.repair_job import RepairJob
from muse_video.audio.track import checking_sound, keep_sound
from muse_video.concealers.contract import Concealer
from muse_video.concealers.guard import Guarded
from muse_video.errors import MuseVideoError, describe
from muse_video.inputs.byte_stream import Input
from muse_video.inputs.options import Copies, InputOptions, with_arguments
from muse_video.inputs.probe import check_input
from muse_video.loss import catalogue
from muse_video.loss.bitstream import BitstreamLoss
from muse_video.loss.masks import GivenMask, Mask, MaskFolder, mask_folder
from muse_video.loss.rtp_capture import CAPTURE_SUFFIXES
from muse_video.outputs.formats import SAME, Encoding, format_of, has_encoder
from muse_video.outputs.images import check_target, output_format
from muse_video.pipeline import open_source, open_unmerged
from muse_video.recovery.mending import Mending
from muse_video.repairing.repair import DecodeOptions
from muse_video.report import Report
from muse_video.support import files
from muse_video.support.notes import noting
from muse_video.support.workers import start_workers


def frames(
    path: Input,
    concealer: str | Concealer = "auto",
    *,
    mask: Mask | None = None,
    invert_mask: bool = False,
    loss: str | None = None,
    seed: int = 0,
    like: str | Path | None = None,
    merge: Copies = None,
    sequence: bool = False,
    input_options: InputOptions | None = None,
) -> Frames:
    """Yield a file's frames in display order, repaired, each with its mask. See `repair`.

    `path` may also be bytes, or a binary file object, which is left open. When the frames have
    ended, the `report` of what is returned tells whether any are absent, as after an early end.
    """
    guarded, given = Guarded(concealer), GivenMask.of(mask, invert_mask)
    clip = Clip(path, with_arguments(input_options, sequence, like, merge), given, loss, seed)
    return Frames(clip, guarded, loss, seed)


def repair(
    path: str | Path | None = None,
    output: str | Path | None = None,
    concealer: str | Concealer = "auto",
    *,
    mask: Mask | None = None,
    invert_mask: bool = False,
    loss: str | None = None,
    seed: int = 0,
    masks: str | Path | None = None,
    codec: str | None = None,
    crf: float | None = None,
    preset: str | None = None,
    reencode: bool = False,
    quick: bool = False,
    like: str | Path | None = None,
    merge: Copies = None,
    listen: str | None = None,
    latency: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    sequence: bool = False,
    input_options: InputOptions | None = None,
    progress: Progress | None = None,
) -> Report:
    """Conceal a file's damage and write the result, in the format that `output` ends in.

    If the output has the input's codec, intact pictures are copied wherever that can be done.

    Args:
        path: A file, a FIFO, or "-" for standard input. So is `output`, with standard output.
        output: By default IN.repaired.EXT beside the input, in the same codec.
        concealer: A name, a spec such as "muse:iterations=40", or an instance of `Concealer`.
        mask: A file, folder or array that marks further samples as lost; with `invert_mask`, those
            that are not.
        loss: A loss model to apply first, such as "slices:rate=5%", with its `seed`.
        masks: A folder to write each frame's mask to.
        codec, crf, preset: The video encoder and its settings. Any but the codec "same" makes it
            encode every picture, as `reencode` does.
        quick: Decode only where the container or the headers show damage, and trust the rest.
        like: A healthy clip from the same camera, for a file that has lost its index or header.
        merge: Another copy of the recording, or several, to take lost data from.
        sequence: A folder, as the input or the output, is a clip of numbered images.
        listen: In place of `path`, an address such as "udp://0.0.0.0:5000". Ctrl-C ends the job.
        latency: The seconds that a picture may take; 0.5 by default with `listen`.
        jobs, scheduler: Share the segments among local processes, or a Dask cluster's workers.
        progress: Called with the frames done, and the frames expected if that is known.
    """
    if (path is None) == (listen is None):
        raise MuseVideoError("give either an input or an address to listen on")
    named, path = listen or str(path), Path(path or "")
    input_options = with_arguments(input_options, sequence, like, merge)
    given = GivenMask.of(mask, invert_mask)
    if not listen:
        check_input(path, input_options)
    if output is None and (listen or files.is_pipe(path)):
        raise MuseVideoError("name an output with -o; - is standard output")
    mending = Mending(progress)
    if output is None:
        with open_unmerged(path, input_options, mending=mending) as source:
            output = default_output(source)
            codec = codec or (SAME if has_encoder(source.video.codec) else None)
    output, encoding = Path(output), Encoding(codec, crf, preset, reencode=reencode)
    live = Live(concealer, latency, listen) if listen or latency is not None else None
    guarded = live.concealer if live else Guarded(concealer)
    form = output_format(output, input_options.sequence and not files.is_pipe(output))
    inputs = [*([] if listen else [path]), *(given.paths if given else [])]
    inputs += map(Path, filter(None, [input_options.like, *input_options.merge]))
    if files.is_pipe(output):
        files.check_pipe(output, inputs)
    else:
        check_target(output, form, inputs, overwrite)
    encoding.encoder(form)

    def open_clip() -> Clip:
        if not live:
            return Clip(path, input_options, given, loss, seed, workers=workers, mending=mending)
        return Clip(live.listener or path, input_options, given, loss, seed, live.latency)

    job = RepairJob(
        Report(named, str(output), guarded.spec, loss, seed if loss else None),
        open_clip,
        lambda: _mask_folder(masks, overwrite, [*inputs, output]),
        guarded,
        form,
        encoding,
        quick,
        progress,
        files.is_pipe(path) or files.is_pipe(output),
        live,
    )
    with (
        start_workers(jobs, scheduler) or nullcontext() as workers,
        nullcontext(output) if files.is_pipe(output) else files.staged(output) as partial,
    ):
        report = job.run(partial)
    if live and live.failure:
        problem = f"{describe(live.failure)}; {output} holds what came before"
        raise MuseVideoError(problem) from live.failure
    return report


def scan(
    path: str | Path,
    *,
    masks: str | Path | None = None,
    quick: bool = False,
    like: str | Path | None = None,
    merge: Copies = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    sequence: bool = False,
    input_options: InputOptions | None = None,
    progress: Progress | None = None,
) -> Report:
    """Find a file's damage without repairing it. See `repair` for the arguments."""
    report, input_options = Report(str(path)), with_arguments(input_options, sequence, like, merge)
    with (
        noting(report.notes),
        start_workers(jobs, scheduler) or nullcontext() as workers,
        Clip(path, input_options, workers=workers, mending=Mending(progress)) as clip,
        _mask_folder(masks, overwrite, [Path(path)]) as folder,
    ):
        sounds = keep_sound(clip.source, quick)
        # Holes are covered with the last picture only so that they do not read as new damage.
        pictures = clip.pictures(Guarded("copy"), DecodeOptions(samples=False, quick=quick))
        with_sound = checking_sound(pictures, sounds, clip.pipeline.timeline)
        for _ in recorded(with_sound, clip, report, folder, progress):
            pass
        conclude(report, clip, sounds, quick)
    return report


def damage(
    path: str | Path,
    output: str | Path,
    loss: str,
    *,
    seed: int = 0,
    masks: str | Path | None = None,
    codec: str | None = None,
    crf: float | None = None,
    preset: str | None = None,
    overwrite: bool = False,
    sequence: bool = False,
    input_options: InputOptions | None = None,
    progress: Progress | None = None,
) -> Report:
    """Write a damaged copy: with grey holes, or with a corrupt bitstream. See `repair`."""
    model, input_options = catalogue.create(loss), with_arguments(input_options, sequence)
    suffix = Path(output).suffix.lower()
    if suffix in CAPTURE_SUFFIXES and not isinstance(model, BitstreamLoss):
        raise MuseVideoError("a capture loses packets, not blocks: try --loss udp:rate=2%")
    if not isinstance(model, BitstreamLoss):
        return repair(
            path,
            output,
            "none",
            loss=loss,
            seed=seed,
            masks=masks,
            codec=codec,
            crf=crf,
            preset=preset,
            reencode=True,
            overwrite=overwrite,
            input_options=input_options,
            progress=progress,
        )
    output, notes = Path(output), list[str]()
    channel, encoding = model.channel(seed), Encoding(codec, crf, preset)
    if files.is_pipe(output):
        raise MuseVideoError("bitstream loss reads its output again, so that must be a file")
    form = None if suffix in CAPTURE_SUFFIXES else format_of(output)
    files.check_output(output, [Path(path)], overwrite)
    with noting(notes), open_source(path, input_options) as source, files.staged(output) as partial:
        if form:
            corrupt(source, model, channel, partial, form, encoding)
        else:
            capture(source, model, channel, partial, suffix == ".pcapng", encoding)
        found = scan(partial, masks=masks, overwrite=overwrite, progress=progress)
    return replace(
        found,
        input=str(path),
        output=str(output),
        loss=loss,
        seed=seed,
        realised=model.realised(channel, None if form else packet_unit(model)),
        notes=notes,
    )


def _mask_folder(
    masks: str | Path | None, overwrite: bool, kept: list[Path]
) -> AbstractContextManager[MaskFolder | None]:
    return mask_folder(Path(masks), overwrite, kept) if masks else nullcontext()
