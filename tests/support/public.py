"""Large public cases: each with its partition, and its optimum at four chords from an independent LP."""

LARGE = [
    ("pglib:case162_ieee_dtc", "zone", 101268.2940),
    ("pglib:case793_goc", "zone", 258837.1165),
    ("matpower:case_ACTIVSg2000", "area", 1201362.1487),
    ("pglib:case2312_goc", "zone", 440637.2730),
    ("pglib:case2383wp_k", "zone", 1796340.1011),
    ("pglib:case2853_sdet", "area", 2037696.5763),
    ("pglib:case2869_pegase", "zone", 2386235.3295),
    ("pglib:case3022_goc", "zone", 600027.5305),
    ("pglib:case4661_sdet", "area", 2217301.6931),
    ("pglib:case9241_pegase", "zone", 6043859.1482),
    ("pglib:case10000_goc", "area", 1347150.2734),
    ("matpower:case_ACTIVSg10k", "area", 2436644.3514),
]
