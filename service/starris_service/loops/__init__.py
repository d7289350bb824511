"""Control loops that are driven by the messages of LoopService. They know nothing of gRPC or Prometheus."""
