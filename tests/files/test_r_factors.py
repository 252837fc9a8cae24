import pytest

from gibbsgraph.errors import DataError
from gibbsgraph.files.data import read_data, require_numbers

EARLIER = 'f <- factor(c("20", "5", "20"), levels = c("5", "10", "20"))\n'
# What as.numeric() gives in R 4.2.2, in the C locale and in an English one alike.
CODES = {
    'factor(c("10", "20", "10"))': [1, 2, 1],
    'as.factor(c("10", "9", "100"))': [1, 3, 2],
    "as.factor(c(10, 9, 100))": [2, 1, 3],
    'factor(c("1.5", "10", "-2", "01", "1"))': [4, 5, 1, 2, 3],
    'factor(c("10", NA, "9"))': [1, None, 2],
    'factor(c(10, "9", 2.5, 1e5))': [1, 4, 3, 2],
    "factor(c(0.3, 0.30000000000000004, NA, -0, 0))": [2, 2, None, 1, 1],
    'factor(c("lo", "hi", "NA-", "lo"), c("lo", "hi"))': [1, 2, None, 1],
    'factor(c("t10", "t2", "ctl"))': [2, 3, 1],
    'factor(c("Male", "Female", "Not said"))': [2, 1, 3],
    'factor(c("10", "20"), levels = c("20", "10"))': [2, 1],
    'factor(c("10", "20"), levels = c(30, 20, 10))': [3, 2],
    'factor(c(10, 20), levels = c("20", "10"))': [2, 1],
    'factor(c("10", NA), levels = c(NA, "10"))': [1, None],
    'factor(c("7", "8", "9"), labels = c("a", "b", "a"))': [1, 2, 1],
    'factor(c("8", "7"), ordered = TRUE)': [2, 1],
    'ordered(c("8", "7"), levels = 8:6)': [1, 2],
    'as.ordered(c("8", "7"))': [2, 1],
    'factor(rep(c("20", "10"), each = 2))': [2, 2, 1, 1],
    "factor(as.character(9:11))": [3, 1, 2],
    'as.integer(factor(c("10", "20")))': [1, 2],
    "as.numeric(as.character(f))": [20, 5, 20],
    "factor(f)": [2, 1, 2],
    "as.factor(f)": [3, 1, 3],
    "factor(f, levels = c(20, 5))": [1, 2, 1],
    "factor(rep(f, 2), c(20, 5))": [1, 2, 1, 1, 2, 1],
    'structure(c(2L, NA), .Label = c("10", "20"), class = c("ordered", "factor"))': [2, None],
    'factor(structure(2:1, levels = c("10", "20"), class = "factor"), c(20, 10))': [1, 2],
}


@pytest.mark.parametrize(("text", "codes"), CODES.items())
def test_a_factor_gives_the_codes_of_r(read, text, codes):
    assert read(f"{EARLIER}g <- {text}")["g"] == codes


@pytest.mark.parametrize(
    "text",
    [
        'list(g = factor(c("10", "20", "10")), n = c(5, 5, 5))',
        'd <- data.frame(g = factor(c("10", "20", "10")), n = 5)',
        'd <- data.frame(g = c("10", "20", "10"), n = 5, stringsAsFactors = TRUE)',
        'structure(list(g = structure(c(1L, 2L, 1L), levels = c("10", "20"), class = "factor"), '
        'n = c(5, 5, 5)), class = "data.frame", row.names = c(NA, -3L))',
    ],
)
def test_factors_in_lists_and_frames(read, text):
    assert read(text) == {"g": [1, 2, 1], "n": [5, 5, 5]}


@pytest.mark.parametrize("levels", ['"a", "B"', '"a", "A"', '"a_1", "a1"', '"é", "f"'])
def test_an_order_that_depends_on_the_locale_gives_no_codes(save, levels):
    data = read_data(save(f"g <- factor(c({levels}))"))
    with pytest.raises(DataError, match="needs numbers in 'g'"):
        require_numbers("g", data["g"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('factor(c("+1", "-1"))', "depends on R's locale"),
        ('factor(c(TRUE, FALSE), c("TRUE", "FALSE"))', "both as numbers or both as text"),
        ("factor(1:2, levels = c(1, 1))", "given twice"),
        ('factor(1:3, labels = c("a", "b"))', "3 levels, but 2 labels"),
        ("c(factor(5), factor(6))", "versions differ"),
        ('structure(c(10, 20), levels = c("10", "20"), class = "factor")', "codes from 1 to 2"),
        ("data.frame(a = 1:3, b = 1:2)", "2 values do not fill 3"),
    ],
)
def test_bad_factors(read, text, message):
    with pytest.raises(DataError, match=message):
        read(f"g <- {text}")
