"""`muse-video list`."""

from collections.abc import Iterable

from muse_video.cli import messages, options
from muse_video.support import specs


def list_all(plugins: options.Plugins = None) -> None:
    """Show every concealer and loss model. Each comes with its options and its origin."""
    from muse_video.concealers.plugins import discovery
    from muse_video.loss.bitstream import BitstreamLoss
    from muse_video.loss.catalogue import MODELS
    from muse_video.loss.model import LossModel
    from muse_video.loss.patterns import PictureLoss

    options.load_plugins(plugins)
    entries = discovery.everything()
    print("Concealers: -c NAME or -c NAME:key=value,key=value")
    print("Those marked temporal use other frames.")
    for entry in entries:
        about = f"{entry.origin}, temporal" if entry.is_temporal else entry.origin
        _print(f"{entry.name} ({about}): {entry.summary}", entry.options.values())
    print("\nLoss models: --loss NAME or --loss NAME:key=value,key=value")
    common, shared = (specs.options_of(base).values() for base in (LossModel, BitstreamLoss))
    _print("All of them take:", common)
    _print("Those on the bitstream also take:", [o for o in shared if o not in common])
    for name, model in MODELS.items():
        where = "on pictures" if issubclass(model, PictureLoss) else "on the bitstream"
        own = [option for option in specs.options_of(model).values() if option not in shared]
        _print(f"{name} (built-in, {where}): {specs.summary_of(model)}", own)


def _print(title: str, listed: Iterable[specs.Option]) -> None:
    print("\n" + messages.printable(f"  {title}"))
    rows = [
        [
            f"{o.name}{'' if o.default in (None, specs.REQUIRED) else f'={o.default}'}",
            o.kind.__name__.lower(),
            o.help,
        ]
        for o in listed
    ]
    messages.print_table(rows, left=[0, 1, 2], indent="      ")
