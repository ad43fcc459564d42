// SPDX-License-Identifier: GPL-2.0

//! The program as its users run it. tests/guest/vsasctl.bats has what needs the module.

mod analyser;
mod crash;
mod live;
mod outputs;
mod paths;
mod released;
mod simulate;
mod sweep;
mod typing;
mod waiting;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;
use vsas_model::settings::{DeviceAttribute, HostAttribute};
use vsas_model::text::Keyword;

/// A folder that is both the working directory and the machine's root.
struct Machine(TempDir);

impl Machine {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, relative: &str) -> PathBuf {
        self.0.path().join(relative)
    }

    fn write(&self, relative: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(relative).parent().unwrap()).unwrap();
        fs::write(self.path(relative), bytes).unwrap();
    }

    fn read(&self, relative: &str) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }

    /// Splits `line` at spaces, but not within single quotes.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vsasctl"));
        for (index, part) in line.split('\'').enumerate() {
            match index % 2 {
                0 => command.args(part.split_whitespace()),
                _ => command.arg(part),
            };
        }
        command.env_clear().env("VSASCTL_ROOT", self.0.path());
        command.current_dir(&self.0);
        command
    }

    fn run(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    fn stdout(&self, line: &str) -> String {
        let output = self.run(line);
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{line}: {errors}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.stdout(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    fn assert_refuses(&self, line: &str, reason: &str) {
        let output = self.run(line);
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{line}: {output:?}"
        );
        assert_contains(&String::from_utf8_lossy(&output.stderr), reason);
        assert!(output.stdout.is_empty(), "{line}: {output:?}");
    }
}

#[track_caller]
fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let found = rest.split_once(part);
        rest = found
            .unwrap_or_else(|| panic!("{part:?} is not in its place in:\n{text}"))
            .1;
    }
}

/// A file of the manual.
fn documented(name: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../Documentation");
    fs::read_to_string(folder.join(name)).unwrap()
}

#[test]
fn the_manual_page_and_the_completions_know_every_command() {
    let machine = Machine::new();
    let (page, script) = (machine.stdout("man"), machine.stdout("completions bash"));
    for command in
        "add remove list set power fault stats trace crash explore shrink simulate sweep".split(' ')
    {
        assert_contains(&page, &format!("VSASCTL {}", command.to_uppercase()));
        assert_contains(&script, &format!("vsasctl,{command})"));
        assert_contains(&machine.stdout(&format!("{command} --help")), "Usage:");
    }
    assert_contains(&page, "stripe_blocks=64");
    assert_contains(&page, "abort=lost");
    assert_contains(&script, "--paths");
}

#[test]
fn the_help_the_manual_page_and_the_completions_know_every_attribute() {
    let machine = Machine::new();
    for line in ["add --help", "man", "completions bash", "completions zsh"] {
        let text = machine.stdout(line);
        for word in [HostAttribute::WORDS, DeviceAttribute::WORDS].concat() {
            assert_contains(&text, &format!("{word}="));
        }
    }
    assert_contains(&machine.stdout("completions bash"), "retries=emdp");
    assert_contains(&machine.stdout("completions bash"), "alua=standby");
}
