"""Reporting the bootstrap replicates in which an outcome landed on the edge of the domain."""


def edge_notes(count: int, replicates: int) -> tuple[str, ...]:
    if not count:
        return ()
    return (
        f"In {count:,} of {replicates:,} bootstrap replicates, a simulated outcome landed on the "
        "edge of the transformation's domain, where it cannot be fitted. Those replicates are "
        "kept, with that outcome moved just inside or left out of the refit. If they are many, "
        "the MSE is only rough.",
    )
