"""One line of the results."""


def line(name: str, text: str, target: str = "", met: bool = True) -> str:
    verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
    return f"{name:<34}{text:<46}{verdict}".rstrip()


def compared(name: str, ours: float, baseline: float, unit: str, most: float | None = None) -> str:
    ratio = ours / baseline
    text = f"{ours:.0f} {unit} against {baseline:.0f} {unit}: {ratio:.2f} x"
    return line(name, text) if most is None else line(name, text, f"≤ {most:g} x", ratio <= most)
