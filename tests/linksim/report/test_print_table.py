from linksim.report.scripting import print_table


def test_a_narrow_terminal_breaks_no_cell(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    numbers = [f"7.66e-0{digit} [1, 2]" for digit in range(5)]
    print_table(["scheme", *"abcde", "extra"], [["sd-rsma-all", *numbers, "spare"]], spare=1)
    text = capsys.readouterr().out
    assert all(number in text for number in numbers) and "spare" not in text
    assert text.count("sd-rsma-all") == 5
