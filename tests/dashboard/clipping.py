"""Finds text that cannot be read whole: cut off, outside its card or the window, or under other text."""

WIDTHS = (
    *((320, 640), (390, 844), (641, 900), (820, 1180), (901, 700), (1151, 700)),
    *((1280, 720), (1440, 900), (1920, 1080)),
)
_FIND = """() => {
    const found = [], lines = [], SLACK = 1.5;
    const root = document.querySelector("dialog[open]") ?? document.body;
    const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
        const node = walker.currentNode, parent = node.parentElement, text = node.data.trim().slice(0, 40);
        if (!text || !parent.checkVisibility({ visibilityProperty: true })) continue;
        if (parent.closest(".unseen, .skip, select, script, #toast, .plot")) continue;
        const size = parseFloat(getComputedStyle(parent).fontSize), range = new Range();
        range.selectNodeContents(node);
        for (const { left, right, top, bottom } of size ? range.getClientRects() : []) {
            if (right - left < 1) continue;
            // The letters fill only the middle of a line's box.
            const middle = (top + bottom) / 2;
            const line = { text, node, left, right, top: middle - 0.36 * size, bottom: middle + 0.36 * size };
            if (left < -SLACK || right > innerWidth + SLACK) found.push(`outside the window: ${text}`);
            let scrolled = false;
            for (let box = parent; box !== document.documentElement && !scrolled; box = box.parentElement) {
                const style = getComputedStyle(box), edge = box.getBoundingClientRect();
                if (style.overflow === "visible" && !box.matches(".card, button, .badge, .notice")) continue;
                scrolled = style.overflowY === "auto" && box.scrollHeight > box.clientHeight + 1;
                const wide = left < edge.left - SLACK || right > edge.right + SLACK;
                const high = line.top < edge.top - SLACK || line.bottom > edge.bottom + SLACK;
                if (wide || (high && !scrolled)) found.push(`outside its ${box.tagName}: ${text}`);
            }
            if (!scrolled) lines.push(line);
        }
    }
    const shared = (a, b, from, to) => Math.min(a[to], b[to]) - Math.max(a[from], b[from]) > SLACK;
    lines.forEach((a, index) => lines.slice(index + 1).forEach((b) => {
        if (a.node !== b.node && shared(a, b, "left", "right") && shared(a, b, "top", "bottom"))
            found.push(`${a.text} lies on ${b.text}`);
    }));
    if (document.documentElement.scrollWidth > innerWidth) found.push("the page scrolls sideways");
    return [...new Set(found)];
}"""


def cut_off(tab, sizes=WIDTHS):
    """What is wrong, by the window's width. The window is left as it was."""
    before, found = tab.viewport_size, {}
    for width, height in sizes:
        tab.set_viewport_size({"width": width, "height": height})
        found[width] = tab.evaluate(_FIND)
    tab.set_viewport_size(before)
    return {width: faults for width, faults in found.items() if faults}
