import pytest
from validation import cells, page


@pytest.mark.parametrize(
    ("study", "design", "reps"),
    [
        ("matrix_hausman", "n=50;errors=conditional;endogenous=0", 1000),
        ("matrix_hausman", "n=75;errors=groupwise;endogenous=1", 600),
        ("woutersen_binary", "n=200;delta=2", 600),
        ("woutersen_panel", "n=300;delta=1.5;null=pooled", 300),
        ("woutersen_panel", "n=300;delta=1.5;null=random", 300),
        ("expanded_regression", "n=250;rho=0.5;instruments=strong", 2000),
        ("exact_tests", "k2=5;eta1=0;eta2=0;lambda=0;errors=normal", 1000),
        ("exact_tests", "k2=5;eta1=0.5;eta2=0.5;lambda=5;errors=t3", 300),
    ],
)
@pytest.mark.slow
def test_some_of_the_papers_cells(study, design, reps):
    table = cells.simulate(study, design, reps)
    assert "miss" not in set(table.verdict), table.to_string()


def test_the_validation_page_shows_the_stored_results():
    assert (page.DOCS / "validation.md").read_text("utf-8") == page.text()
