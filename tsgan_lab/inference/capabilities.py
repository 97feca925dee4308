"""What a sampler tells the framework about itself."""

from typing import Literal, get_args

Input = Literal["calendar", "attributes", "known_covariates", "past_covariates"]


class Capabilities:
    """The tags of a `Sampler`, with their defaults. Set one on the class, or in `__init__`.

    Attributes:
        conditional: Its paths depend on the history.
        reads_covariates: It uses `History.features` or `History.past`, which are otherwise empty.
        inputs_read: With `reads_covariates`, the kinds of input that it really reads; by default
            all four. The others keep their places in the tensors, but may hold anything: a user
            is not asked for them, and is warned in training that they are ignored.
        local: It takes level and scale from each history, so a short one needs no warning.
        columnwise: It can draw just the columns that `History.columns` names, so a wide table can
            be validated on a sample of its columns.
        point_forecast: Every path is the same.
        draws_zeros: It learns the chance of an exact zero, so the value rules add no zeros.
        takes_known_cells: Its paths move together as the data does, and thousands are cheap. So
            they may be conditioned on known cells, for `given` and `impute`.
        reconciles: It has a `reconcile` step, for which at least 32 paths are drawn.
        costly: Each origin takes a large network a good part of a second, so by default it is
            backtested from few.
        trains_on_all_rows: It holds out rows of its own, so it also gets the validation rows.
            This one is read before the sampler is built, so set it on the class.
        refit_effort: The length of a refit as a share of the useful training steps, and its
            learning rates as a share of the configured ones.
        kept_rows: The most rows of real data that its saved model may hold; None for no limit.
    """

    # What it reads.
    conditional: bool = True
    reads_covariates: bool = False
    inputs_read: tuple[Input, ...] = get_args(Input)
    local: bool = False
    # What it draws.
    columnwise: bool = False
    point_forecast: bool = False
    draws_zeros: bool = False
    takes_known_cells: bool = False
    reconciles: bool = False
    costly: bool = False
    # How it is trained and saved.
    trains_on_all_rows: bool = False
    refit_effort: tuple[float, float] = (0.2, 0.2)
    kept_rows: int | None = None

    def reads_input(self, kind: Input) -> bool:
        """True if its draws depend on this kind of input, where the data has it."""
        return self.reads_covariates and kind in self.inputs_read
