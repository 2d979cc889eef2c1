"""What a fit returns: estimates, summaries, plots and stored models."""

__all__: list[str] = []
