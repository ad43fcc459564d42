// SPDX-License-Identifier: GPL-2.0

//! Each way of giving up: what the HBA reports, and what it leaves to the host's timeout.

use vsas_model::device::Completion;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};

use crate::rig::{cdb, code, status, Rig};

const SILENT: bool = true;
const REPORTED: bool = false;

/// The protocol, `retries`, the command, the rules, the sense of `report`, and what `timeout` does.
#[rustfmt::skip]
const CASES: &[(&str, &str, Verb, &str, &str, bool)] = &[
    ("ssp", "off", Verb::Write, "drop frame=response", "0B/4B/06", SILENT),
    ("ssp", "off", Verb::Read, "corrupt frame=response", "0B/4B/06", SILENT),
    ("ssp", "standard", Verb::Read, "drop frame=response count=9", "0B/4B/06", SILENT),
    ("ssp", "standard", Verb::Read, "drop count=0", "0B/4B/03", SILENT),
    ("ssp", "off", Verb::Write, "drop frame=data\ndrop frame=task count=0", "0B/4B/03", SILENT),
    ("ssp", "off", Verb::Write, "drop frame=data", "0B/4B/03", REPORTED),
    ("ssp", "off", Verb::Write, "drop frame=xfer_rdy", "0B/4B/03", REPORTED),
    ("ssp", "off", Verb::Read, "drop frame=data", "0B/4B/03", REPORTED),
    ("ssp", "off", Verb::Read, "drop frame=command", "0B/4B/03", REPORTED),
    ("ssp", "off", Verb::Read, "corrupt frame=command", "0B/4B/04", REPORTED),
    ("fcp", "off", Verb::Write, "drop frame=command", "0B/4B/06", SILENT),
    ("fcp", "off", Verb::Write, "drop frame=xfer_rdy", "0B/4B/06", SILENT),
    ("fcp", "off", Verb::Write, "drop frame=data", "0B/4B/06", SILENT),
    ("fcp", "off", Verb::Write, "drop frame=response", "0B/4B/06", SILENT),
    ("fcp", "standard", Verb::Read, "drop frame=command count=0", "0B/4B/06", SILENT),
    ("fcp", "standard", Verb::Read, "drop frame=response count=0", "0B/4B/06", SILENT),
    ("fcp", "standard", Verb::Read, "drop count=0", "0B/4B/06", SILENT),
    ("fcp", "standard", Verb::Read, "drop frame=response\ndrop frame=rec count=0", "0B/4B/06", REPORTED),
    ("fcp", "standard", Verb::Read, "drop frame=data count=0", "0B/4B/05", REPORTED),
    ("fcp", "off", Verb::Read, "drop frame=data", "0B/4B/05", REPORTED),
];

#[test]
fn the_hba_reports_only_what_it_could_know() {
    for &(protocol, retries, verb, rules, sense, silent) in CASES {
        for mode in ["report", "timeout"] {
            let attributes = format!("protocol={protocol} retries={retries} lost_response={mode}");
            println!("{attributes}: {rules}");
            let rig = Rig::new(&attributes);
            rig.fault(rules);
            let direction = match verb {
                Verb::Read => Direction::In,
                _ => Direction::Out,
            };
            let command = cdb(BlockCommand::new(verb, 0, 12));
            let completion = rig.execute(&command, direction, &mut [1; 12 * 512], None);
            assert!(rig.counter("faults_fired") > 0 && rig.counter("executed_commands") <= 1);
            rig.fault("clear");
            if silent && mode == "timeout" {
                let Completion::Pending(pending) = completion else {
                    panic!("{completion:?}");
                };
                rig.read(0, 12).unwrap();
                assert!(rig.device.abort(pending));
            } else {
                assert_eq!(code(status(completion)), sense);
            }
            rig.write(0, &[2; 512]).unwrap();
        }
    }
}
