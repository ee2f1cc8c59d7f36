"""The benchmark problems on other simulators. These modules run in the peers' environment, without atrm."""
