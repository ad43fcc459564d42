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
fn errors_come_as_often_as_t10_02_323r2_says() {
    let output = Machine::new().run("sweep --rates 1e-6 --modes standard --commands 20000");
    let csv = String::from_utf8(output.stdout).unwrap();
    let column = |name| -> f64 {
        let mut lines = csv.lines().map(|line| line.split(','));
        let mut cells = lines.next().unwrap().zip(lines.next().unwrap());
        cells
            .find(|cell| cell.0 == name)
            .unwrap()
            .1
            .parse()
            .unwrap()
    };
    // 5,000 errors have a deviation of 1.4 %, or 0.6 s.
    assert!(column("bit_errors") > 5000.0);
    let bits_at_1e_12 = column("bits") * 1e6;
    let seconds = bits_at_1e_12 / column("bit_errors") / 24e9;
    assert!((seconds - 42.0).abs() < 2.0, "{seconds}");
    assert_contains(
        &String::from_utf8_lossy(&output.stderr),
        &format!("one in {seconds:.1} s"),
    );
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
    machine.assert_refuses("sweep type=tape", "needs a disk or an array");
}
