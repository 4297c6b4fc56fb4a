import numpy as np
import pytest
import torch

from gmmhmm.search.trellis.selection import select_cells

BACKENDS = ["reference", "numba"]


def selected(rows, slots, min_posterior, backend):
    """One utterance's kept posteriors, as a matrix like `rows`."""
    occupancy = torch.tensor(np.array(rows), dtype=torch.float32)
    frames, width = occupancy.shape
    columns, weights = select_cells(
        occupancy[None], np.array([frames]), np.array([width]), slots, min_posterior, backend
    )
    return torch.zeros_like(occupancy).scatter_add_(1, columns.long(), weights).numpy()


def assert_selection_matches_reference(backend, slots, device="cpu"):
    """Ragged utterances, whose frames have from no posteriors to hundreds."""
    random = np.random.default_rng(slots)
    lengths, widths = np.array([4, 0, 1, 3]), np.array([300, 9, 1, 37])
    occupancy = torch.zeros(4, 4, 300)
    for table, length, width in zip(occupancy, lengths, widths):
        for row, spread in zip(table[:length], [5.0, 0.01, 0.1, 1.0]):
            row[:width] = torch.from_numpy(random.dirichlet(np.full(width, spread)))
    occupancy[3, 2] = 0
    columns, weights = select_cells(occupancy.to(device), lengths, widths, slots, 1e-3, backend)
    expected_columns, expected_weights = select_cells(occupancy, lengths, widths, slots, 1e-3, "reference")
    assert torch.equal(columns.cpu(), expected_columns)
    np.testing.assert_allclose(weights.cpu(), expected_weights, rtol=1e-5)


@pytest.mark.parametrize("slots", [1, 5, 16, 128])
def test_numba_matches_the_reference(slots):
    assert_selection_matches_reference("numba", slots)


@pytest.mark.parametrize("backend", BACKENDS)
def test_posteriors_that_fit_are_kept_as_they_are(backend):
    rows = [[0.5, 0.001, 0.25, 0, 0.249], [0, 0, 0, 1, 0], [0, 0, 0, 0, 0]]
    expected = [[0.5, 0, 0.25, 0, 0.249], rows[1], rows[2]]
    np.testing.assert_array_equal(selected(rows, 3, 0.01, backend), np.float32(expected))


@pytest.mark.parametrize("backend", BACKENDS)
def test_light_posteriors_share_the_slots_that_are_left(backend):
    """Frame 0 has its quantiles just after the start of each half of the light mass, and frame 1 at 0.62 of each."""
    found = selected([[0.05, 0.15, 0.6, 0.15, 0.05]] * 2, 3, 0.0, backend)
    np.testing.assert_allclose(found, [[0.2, 0, 0.6, 0.2, 0], [0, 0.2, 0.6, 0.2, 0]], rtol=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
def test_diffuse_posteriors_lose_no_mass_and_favour_no_state(backend):
    bell = np.exp(-0.5 * np.linspace(-3, 3, 200) ** 2)
    bell /= bell.sum()
    assert np.sort(bell)[-16:].sum() < 0.2  # all that the best sixteen would hold
    found = selected([bell] * 64, 16, 0.0, backend)
    np.testing.assert_allclose(found.sum(1), 1, rtol=1e-5)
    np.testing.assert_allclose(found.mean(0), bell, atol=1e-3)
