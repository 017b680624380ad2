"""The shared files, for pages that hold them inline because a stranger is not served them."""

from dashboard.pages.common.render import PAGES_FOLDER


def common_file(name: str) -> str:
    return (PAGES_FOLDER / "common" / name).read_text(encoding="utf-8")
