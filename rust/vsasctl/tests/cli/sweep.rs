// SPDX-License-Identifier: GPL-2.0

//! `sweep`.

use super::{assert_contains, Machine};

#[test]
fn only_the_draft_misplaces_blocks_and_retries_save_the_commands() {
    let machine = Machine::new();
    let points = machine.json("sweep --rates 1e-6 --commands 300 --svg plot.svg");
    let points = points.as_array().unwrap();
    assert_eq!(points.len(), 6);
    for point in points {
        let mode = point["mode"].as_str().unwrap();
        let count = |name: &str| point[name].as_u64().unwrap();
        assert!(count("bit_errors") > 40, "{point}");
        assert_eq!(count("misplaced_blocks") > 0, mode == "draft", "{point}");
        let has_retries = ["standard", "emdp", "fcp"].contains(&mode);
        assert_eq!(count("failed_commands") < 5, has_retries, "{point}");
        assert_eq!(count("silent_failures"), 0, "{point}");
        assert_contains(&machine.read("plot.svg"), mode);
    }
}

#[test]
fn the_bits_of_a_sweep_are_those_that_a_trace_shows() {
    let machine = Machine::new();
    let simulation = machine.json("simulate write pi_type=0 dix=off --blocks 64");
    // A primitive is one dword. A frame has three besides its size: SOF, CRC and EOF.
    let records = simulation["trace"]["records"].as_array().unwrap().iter();
    let bytes = records.map(|record| record["size"].as_u64().map_or(4, |size| size + 12));
    let points = machine.json("sweep --rates 1e-15 --modes standard --commands 3");
    assert_eq!(points[0]["bits"], 3 * 8 * bytes.sum::<u64>());
}

#[test]
fn a_seed_repeats_a_sweep() {
    let machine = Machine::new();
    let sweep = |seed| machine.stdout(&format!("sweep --rates 1e-5 --commands 20 --seed {seed}"));
    assert_eq!(sweep(1), sweep(1));
    assert_ne!(sweep(1), sweep(2));
}

#[test]
fn what_cannot_be_swept_is_refused() {
    let machine = Machine::new();
    machine.assert_refuses("sweep --rates 0.5", "from 1e-15 to 1e-2");
    machine.assert_refuses("sweep --modes standrad", "'standard'");
    machine.assert_refuses("sweep retries=off", "use --modes");
    machine.assert_refuses("sweep seed=3", "from --seed");
    machine.assert_refuses("sweep type=tape", "needs a disk or an array");
}
