// SPDX-License-Identifier: GPL-2.0

//! The manual page and the completion scripts.

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::roff::{roman, Roff};
use clap_mangen::Man;

use crate::cli::Cli;
use crate::{attributes, files};

const EXIT_STATUS: &str = "0 on success, 1 on an error, and 2 for a wrong command line. \
    'crash' returns 3 if a state fails its check, and 128 plus the number of a signal that ends it. \
    With a command, 'trace' returns that command's status. \
    A simulated command that fails is no error of 'simulate'.";

/// The real parser takes any word there, so that the model can explain a refusal.
fn with_attribute_words(top: clap::Command) -> clap::Command {
    const ID: &str = "attributes";
    let words = attributes::completions().into_iter();
    let words: Vec<&'static str> = words.map(|word| &*word.leak()).collect();
    top.mut_subcommands(|command| {
        if command
            .get_arguments()
            .all(|argument| argument.get_id() != ID)
        {
            return command;
        }
        command.mut_arg(ID, |argument| argument.value_parser(words.clone()))
    })
}

pub fn completions(shell: Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut with_attribute_words(Cli::command()),
        "vsasctl",
        &mut script,
    );
    files::print(&String::from_utf8(script)?)
}

/// The examples and tables that end a command's help, with their lines kept.
fn closing_text(command: &clap::Command) -> String {
    let mut roff = Roff::new();
    if let Some(text) = command.get_after_help() {
        roff.control("PP", []).control("nf", []);
        roff.text([roman(text.to_string())]).control("fi", []);
    }
    roff.to_roff()
}

fn section(title: &str, text: &str) -> String {
    let mut roff = Roff::new();
    roff.control("SH", [title]).text([roman(text)]).to_roff()
}

/// One page, with a section for each command.
pub fn page() -> Result<()> {
    let mut top = Cli::command().disable_help_subcommand(true);
    top.build();
    let man = Man::new(top.clone()).section("8");
    let mut page = Vec::new();
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    let mut page = String::from_utf8(page)? + &closing_text(&top);
    for command in top.get_subcommands() {
        let about = command.get_about().map(ToString::to_string);
        let title = format!("VSASCTL {}", command.get_name().to_uppercase());
        page += &section(&title, &about.unwrap_or_default());
        let (man, mut body) = (Man::new(command.clone()), Vec::new());
        man.render_synopsis_section(&mut body)?;
        man.render_options_section(&mut body)?;
        let body = String::from_utf8(body)?;
        page += &body
            .replace(".SH SYNOPSIS", ".PP")
            .replace(".SH OPTIONS\n", "");
        page += &closing_text(command);
    }
    files::print(&(page + &section("EXIT STATUS", EXIT_STATUS)))
}
