// SPDX-License-Identifier: GPL-2.0

//! The discard rules, shown to a target port by an initiator that breaks them.

use vsas_model::env::Env;
use vsas_model::fault::rule::FrameKind;
use vsas_model::fault::{Access, Faults, Injector};
use vsas_model::hosted::Hosted;
use vsas_model::link::buffers::BorrowedPayloads;
use vsas_model::link::frame::{Frame, Label};
use vsas_model::link::held::HeldCommands;
use vsas_model::link::mode::LinkControl;
use vsas_model::link::primitive::Primitive;
use vsas_model::link::ssp::frame::{control, FrameType, HashedAddress, Header};
use vsas_model::link::ssp::iu::CommandIu;
use vsas_model::link::ssp::link_layer::{
    Delivery, FrameBatch, LinkLayer, TransmissionStatus, TransportLayer,
};
use vsas_model::link::ssp::target::SspTarget;
use vsas_model::link::ssp::Buffers;
use vsas_model::link::tags::Tag;
use vsas_model::link::wire::{Arrival, Wire};
use vsas_model::link::{CutShort, DeviceServer, Phase, Reset, Side, Transfer};
use vsas_model::scsi::sense::Sense;
use vsas_model::scsi::Ending;
use vsas_model::settings::{DeviceSettings, FrameCrc, LinkSettings, Protocol};
use vsas_model::stats::{Counter, Stats};
use vsas_model::topology::identity::{Address, Identity, Names};
use vsas_model::trace::Tracer;

use crate::rig::{pattern, Rig};

const NEAR: HashedAddress = HashedAddress(1);
const FAR: HashedAddress = HashedAddress(2);
const ACK: Option<Primitive> = Some(Primitive::Ack);
const WRITE: u8 = 0x0a;
const WRITE_BYTES: usize = 4096;

struct Agreeable;

impl DeviceServer for Agreeable {
    fn begin(&mut self, cdb: &[u8]) -> Result<Phase, Ending> {
        Ok(match cdb[0] {
            WRITE => Phase::DataOut(Transfer::bytes(WRITE_BYTES)),
            _ => Phase::Status,
        })
    }

    fn produce(&mut self, _: usize, _: &mut [u8]) -> Result<(), CutShort> {
        unreachable!("no command reads")
    }

    fn consume(&mut self, _: usize, _: &mut [u8]) -> Result<(), Sense> {
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Ending> {
        Ok(())
    }

    fn reset(&mut self, _: Reset) {}
}

type TargetPort<'a> = LinkLayer<'a, Hosted, SspTarget<'a, Hosted>>;

fn with_env<R>(settings: LinkSettings, run: impl FnOnce(&Env<'_, Hosted>) -> R) -> R {
    let (stats, faults) = (Stats::<Hosted>::new().unwrap(), Faults::new().unwrap());
    let control = LinkControl::new(settings);
    let counters = stats.queue(0).unwrap();
    let env = Env {
        name: None,
        identity: &Identity {
            protocol: Protocol::Ssp,
            initiator: Address(1),
            target: Address(2),
            target_port_id: 2,
            target_device: Address(3),
            port: Default::default(),
            lun: 0,
            serial: 1,
            phys: 1,
            names: Names::new(&DeviceSettings::default(), 1),
        },
        mode: control.get(),
        control: &control,
        counters,
        stats: &stats,
        faults: &Injector::new(&faults, counters, None, Access::default),
        tracer: Tracer::default(),
        cache: None,
        arrived: Default::default(),
        ports: None,
        luns: None,
        hop: None,
        aborted_ports: &Default::default(),
    };
    run(&env)
}

/// Opens a connection with one credit. Returns how many frames were discarded, and how many commands ran.
fn connected(run: impl FnOnce(&mut TargetPort<'_>)) -> (u64, u64) {
    with_env(DeviceSettings::default().link, |env| {
        let (mut server, mut buffers, mut held) = (
            Agreeable,
            Buffers::new().unwrap(),
            HeldCommands::new().unwrap(),
        );
        let mut port = LinkLayer::new(
            SspTarget::new(&mut server, &mut buffers, &mut held, env),
            FAR,
            NEAR,
            env,
        );
        assert_eq!(
            port.receive_request(Primitive::Open),
            Some(Primitive::OpenAccept)
        );
        assert_eq!(port.grant_credit(), 1);
        run(&mut port);
        (
            env.stats.get(Counter::DiscardedFrames),
            env.stats.get(Counter::ExecutedCommands),
        )
    })
}

fn header(frame_type: FrameType) -> Header {
    Header {
        source: NEAR,
        destination: FAR,
        ..Header::new(frame_type, Tag(1))
    }
}

fn send(port: &mut TargetPort<'_>, header: Header, payload: &[u8]) -> Option<Primitive> {
    port.receive_frame(&Frame::new(&header.encode(), payload))
}

fn send_command(port: &mut TargetPort<'_>, header: Header) -> Option<Primitive> {
    send(
        port,
        header,
        CommandIu {
            lun: 0,
            cdb: &[0; 6],
        }
        .encode()
        .bytes(),
    )
}

fn command() -> Header {
    header(FrameType::COMMAND)
}

#[test]
fn a_proper_command_runs() {
    assert_eq!(
        connected(|port| assert_eq!(send_command(port, command()), ACK)),
        (0, 1)
    );
}

/// No trace is on: a trace gives every frame a CRC in both modes.
#[test]
fn an_intact_frame_has_a_crc_only_with_frame_crc_always() {
    for (frame_crc, has_crc) in [(FrameCrc::Auto, false), (FrameCrc::Always, true)] {
        let settings = LinkSettings {
            frame_crc,
            ..DeviceSettings::default().link
        };
        with_env(settings, |env| {
            let (header, mut wire) = (command().encode(), Wire::new().unwrap());
            let sent = Frame::new(&header, &[7; 28]);
            let label = Label {
                from: Side::Initiator,
                kind: FrameKind::Command,
                resent: false,
            };
            let Arrival::Frame { frame, .. } = wire.carry(sent, label, env) else {
                panic!("the frame was lost");
            };
            assert_eq!(frame.crc, has_crc.then(|| sent.compute_crc::<Hosted>()));
            assert_eq!(Wire::clear_bytes(env) == 0, has_crc);
        });
    }
}

#[test]
fn short_long_and_unterminated_frames_get_no_answer() {
    let bytes = command().encode();
    let whole = Frame::new(&bytes, &[0; 28]);
    for frame in [
        Frame {
            header: &bytes[..20],
            payload: &[],
            ..whole
        },
        Frame {
            payload: &[0; 1028],
            ..whole
        },
        Frame {
            has_eof: false,
            ..whole
        },
    ] {
        assert_eq!(
            connected(|port| assert_eq!(port.receive_frame(&frame), None)),
            (1, 0)
        );
    }
}

#[test]
fn the_frame_after_a_second_sof_is_taken() {
    let seen = connected(|port| {
        port.receive_frame(&Frame {
            has_eof: false,
            ..Frame::new(&command().encode(), &[0; 28])
        });
        assert_eq!(send_command(port, command()), ACK);
    });
    assert_eq!(seen, (1, 1));
}

#[test]
fn a_frame_without_credit_gets_no_answer() {
    let seen = connected(|port| {
        send(port, header(FrameType::DATA), &[0; 4]);
        assert_eq!(send_command(port, command()), None);
    });
    assert_eq!(seen, (2, 0));
}

#[test]
fn a_frame_after_done_gets_no_answer() {
    let seen = connected(|port| {
        port.receive_request(Primitive::Done);
        assert_eq!(send_command(port, command()), None);
    });
    assert_eq!(seen, (1, 0));
}

#[test]
fn the_transport_layer_discards_what_the_link_layer_acknowledged() {
    for (header, payload) in [
        (header(FrameType::XFER_RDY), &[0; 12][..]),
        (header(FrameType(0x42)), &[0; 28]),
        (header(FrameType::DATA), &[0; 512]),
        (command(), &[0; 4]),
        (
            Header {
                destination: HashedAddress(9),
                ..command()
            },
            &[0; 28],
        ),
        (
            Header {
                source: HashedAddress(9),
                ..command()
            },
            &[0; 28],
        ),
    ] {
        let seen = connected(|port| {
            assert_eq!(send(port, header, payload), ACK);
            assert!(!port.transport.has_frames());
        });
        assert_eq!(seen, (1, 0), "{header:?}");
    }
}

#[test]
fn a_counter_mismatch_spoils_the_connection_and_no_other() {
    let seen = connected(|port| {
        for counter in [Some(2), Some(1), Some(2), Some(3), None] {
            assert_eq!(
                send_command(
                    port,
                    Header {
                        counter,
                        ..command()
                    }
                ),
                ACK
            );
            port.grant_credit();
        }
        for primitive in [Primitive::Done, Primitive::Close, Primitive::Open] {
            port.receive_request(primitive);
        }
        port.grant_credit();
        send_command(
            port,
            Header {
                counter: Some(1),
                ..command()
            },
        );
    });
    assert_eq!(seen, (5, 1));
}

#[test]
fn a_batch_meets_every_check_that_its_frames_would() {
    // Returns how many of its frames were discarded, and how many bytes were taken.
    let send_batch = |change: fn(&mut Header)| {
        let mut taken = 0;
        let (discarded, _) = connected(|port| {
            let cdb = &[WRITE, 0, 0, 0, 8, 0];
            send(port, command(), CommandIu { lun: 0, cdb }.encode().bytes());
            let transfer_ready = port.transport.next_sequence().unwrap();
            port.transport.end_sequence(Delivery {
                status: TransmissionStatus::AckReceived,
                unsent: 1,
            });
            assert_eq!(port.grant_credit(), 4);
            let mut first = Header {
                counter: Some(1),
                transfer_tag: transfer_ready.header.transfer_tag,
                ..header(FrameType::DATA)
            };
            change(&mut first);
            let borrowed = BorrowedPayloads {
                bytes: &mut [0; 3072],
                headroom: 0,
            };
            assert_eq!(port.receive_batch(FrameBatch { first, borrowed }), 3);
            taken = WRITE_BYTES - port.transport.expected_bytes();
        });
        (discarded, taken)
    };
    assert_eq!(send_batch(|_| {}), (0, 3072));
    assert_eq!(send_batch(|header| header.counter = None), (0, 3072));
    let faults: [fn(&mut Header); 6] = [
        |header| header.counter = Some(2),
        |header| header.offset = 1024,
        |header| header.tag = Tag(2),
        |header| header.transfer_tag += 1,
        |header| header.source = FAR,
        |header| header.destination = NEAR,
    ];
    for fault in faults {
        assert_eq!(send_batch(fault), (3, 0));
    }
}

#[test]
fn tlr_control_overrides_the_mode_page_for_its_command() {
    for (field, expected) in [
        (0, control::RETRY_DATA_FRAMES),
        (control::TLR_ENABLED, control::RETRY_DATA_FRAMES),
        (control::TLR_DISABLED, 0),
    ] {
        connected(|port| {
            let (header, cdb) = (
                Header {
                    control: field,
                    ..command()
                },
                &[WRITE, 0, 0, 0, 8, 0],
            );
            send(port, header, CommandIu { lun: 0, cdb }.encode().bytes());
            let transfer_ready = port.transport.next_sequence().unwrap();
            assert_eq!(transfer_ready.header.control, expected);
        });
    }
}

#[test]
fn rules_can_make_each_malformed_frame() {
    for how in ["short", "long", "no_eof"] {
        let rig = Rig::new("");
        rig.fault(&format!("corrupt frame=data how={how}"));
        rig.write(0, &pattern(1, 512)).unwrap();
        assert_eq!(
            ["discarded_frames", "naks", "ack_nak_timeouts"].map(|name| rig.counter(name)),
            [1, 0, 1],
            "{how}"
        );
    }
}
