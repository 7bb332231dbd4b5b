package alloctest

func regionSources() []sourceKind { return nil }
