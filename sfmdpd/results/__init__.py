"""What a fit returns: inference, efficiency, diagnostics and summaries."""
