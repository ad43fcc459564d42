// SPDX-License-Identifier: GPL-2.0

//! Where a trace goes: a terminal of some size, a pager, the pages of a picture, and files.

use std::fs::{self, File};
use std::io::Read;
use std::process::{Command, Stdio};

use rustix::pty::{grantpt, openpt, ptsname, unlockpt, OpenptFlags};
use rustix::termios::{tcsetwinsize, Winsize};

use super::{assert_contains, Machine};

const WIDE: &str = "simulate write type=array --lba 60 --fault 'drop frame=data nth=2' --fault 'flip at=backend op=write lba=65 field=guard'";

/// What the command prints on a terminal of that size.
fn on_terminal(mut command: Command, columns: u16, rows: u16) -> String {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    let size = Winsize {
        ws_col: columns,
        ws_row: rows,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    tcsetwinsize(&master, size).unwrap();
    let name = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
    let terminal = File::options().read(true).write(true).open(name).unwrap();
    command.env("NO_COLOR", "1").env("PATH", "/usr/bin:/bin");
    command
        .stdin(terminal.try_clone().unwrap())
        .stdout(terminal)
        .stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    drop(command);
    let mut bytes = Vec::new();
    // The end of a terminal's output is an error.
    let _ = File::from(master).read_to_end(&mut bytes);
    assert!(child.wait().unwrap().success());
    String::from_utf8(bytes).unwrap().replace('\r', "")
}

/// All that a ladder says, whatever its layout.
fn letters(ladder: &str) -> Vec<char> {
    let mut letters: Vec<_> = ladder.chars().filter(char::is_ascii_alphanumeric).collect();
    letters.sort_unstable();
    letters
}

#[test]
fn a_ladder_fits_its_width_and_loses_no_word() {
    let machine = Machine::new();
    let natural = machine.stdout(WIDE);
    assert!(natural.lines().any(|line| line.len() > 110), "{natural}");
    for width in [50, 61, 80, 100] {
        let ladder = machine.stdout(&format!("{WIDE} --width {width}"));
        assert!(ladder.lines().all(|line| line.len() <= width), "{ladder}");
        assert_eq!(letters(&ladder), letters(&natural), "{ladder}");
        assert_eq!(
            on_terminal(machine.command(WIDE), width as u16, 1000),
            ladder
        );
    }
    assert_eq!(machine.stdout(&format!("{WIDE} --width 200")), natural);
}

#[test]
fn only_a_ladder_that_is_taller_than_the_terminal_is_paged() {
    let machine = Machine::new();
    let ladder = machine.stdout("simulate write");
    let run = |line: &str, pager: &str, rows| {
        let mut command = machine.command(line);
        command.env("PAGER", pager);
        on_terminal(command, 200, rows)
    };
    let (pager, height) = ("echo $LESS; cat", ladder.lines().count() as u16);
    assert_eq!(
        run("simulate write", pager, height),
        format!("FRX\n{ladder}")
    );
    assert_eq!(run("simulate write", pager, height + 1), ladder);
    assert_eq!(run("simulate write --no-pager", pager, 5), ladder);
    assert_eq!(run("simulate write", "/no/such/pager", 5), ladder);
    assert_eq!(run("simulate write --all --blocks 2048", "true", 5), "");
}

#[test]
fn a_tall_picture_is_split_into_pages_that_lose_no_row() {
    let machine = Machine::new();
    let line = "simulate write --all --blocks 512";
    let output = machine.run(&format!("{line} --svg tall.svg"));
    let ladder = String::from_utf8(output.stdout).unwrap();
    let rows = ladder.lines().filter(|line| line.contains('|')).count();
    let count = rows.div_ceil(300);
    assert!(count > 2);
    assert_contains(
        &String::from_utf8_lossy(&output.stderr),
        &format!("tall.page{count}.svg"),
    );
    let mut drawn = 0;
    for number in 1..=count {
        let page = match number {
            1 => machine.read("tall.svg"),
            _ => machine.read(&format!("tall.page{number}.svg")),
        };
        let height = page
            .split('"')
            .skip_while(|part| !part.ends_with("height="))
            .nth(1);
        assert!(height.unwrap().parse::<u32>().unwrap() < 8192);
        assert_contains(&page, &format!("(page {number} of {count})"));
        assert_contains(&page, "Blocks on the medium: 512 correct");
        drawn += page.matches("<g").count();
    }
    assert_eq!(drawn, rows);
    let piped = machine.run(&format!("{line} --svg -"));
    assert_eq!(piped.stdout, machine.read("tall.svg").as_bytes());
    assert_contains(&String::from_utf8_lossy(&piped.stderr), "the first of");
}

#[test]
fn a_file_that_cannot_be_written_is_refused_before_the_command_runs() {
    let machine = super::live::machine();
    let trace = "sys/kernel/debug/vsas/demo/demo/trace";
    machine.write(trace, "untouched");
    machine.write("old", "precious");
    // Even root can write neither of these.
    for (option, path) in [
        ("--svg", "/proc/new.svg"),
        ("--pcap", "/sys/kernel/uevent_seqnum"),
    ] {
        let line = format!("trace demo --save old {option} {path} -- /usr/bin/touch ran");
        machine.assert_refuses(&line, &format!("cannot write {path}"));
    }
    machine.assert_refuses(
        "trace demo --svg new --save /proc/new -- /usr/bin/touch ran",
        "cannot write",
    );
    assert!(!machine.path("ran").exists() && !machine.path("new").exists());
    assert_eq!(machine.read(trace), "untouched");
    assert_eq!(machine.read("old"), "precious");
}

#[test]
fn a_file_that_fills_up_does_not_cost_the_others() {
    let machine = Machine::new();
    machine.assert_refuses("simulate write --save /dev/full --svg svg", "No space left");
    assert_contains(&machine.read("svg"), "RESPONSE GOOD");
}

#[test]
fn json_is_not_held_in_memory() {
    const LIMIT_KIB: usize = 64 << 10;
    let machine = Machine::new();
    let trace = machine.stdout("simulate write --blocks 16384 --save -");
    machine.write("long", trace.repeat(8));
    let script = format!("ulimit -d {LIMIT_KIB}; exec \"$0\" trace --file long --json >json");
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_vsasctl")]);
    assert!(shell
        .current_dir(machine.path(""))
        .status()
        .unwrap()
        .success());
    let json = fs::read_to_string(machine.path("json")).unwrap();
    assert_eq!(
        json.matches("\"summary\"").count(),
        8 * (trace.lines().count() - 1)
    );
}
