// SPDX-License-Identifier: GPL-2.0

//! `sweep`.

mod plot;
mod point;

use std::fmt::Write;

use anyhow::Result;
use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressStyle};

use crate::cli::SweepArguments;
use crate::files;
use crate::sweep_mode::SweepMode;
use point::Point;

pub fn run(arguments: &SweepArguments) -> Result<()> {
    let plot_takes_stdout = files::check_outputs(&[arguments.svg.as_deref()], arguments.json)?;
    let mut modes = SweepMode::value_variants().to_vec();
    modes.retain(|mode| arguments.modes.is_empty() || arguments.modes.contains(mode));
    let mut rates = arguments.rates.clone();
    rates.sort_by_key(|rate| std::cmp::Reverse(rate.mean_gap()));
    rates.dedup();

    let total = (modes.len() * rates.len()) as u64 * u64::from(arguments.commands);
    let style = ProgressStyle::with_template("{msg:16} {wide_bar} {percent:>3}% {eta:>4}")?;
    let progress = ProgressBar::new(total).with_style(style);
    let mut points = Vec::new();
    for &mode in &modes {
        let settings = mode.settings(&arguments.attributes)?;
        for &rate in &rates {
            progress.set_message(format!("{mode} {rate}"));
            let seed = arguments
                .seed
                .wrapping_add((points.len() as u64) << u32::BITS);
            points.push(Point::measure(
                mode,
                settings.clone(),
                rate,
                seed,
                arguments,
                &progress,
            )?);
        }
    }
    progress.finish_and_clear();

    if arguments.json {
        files::print_json(&points)?;
    } else if !plot_takes_stdout {
        files::print(&csv(&points)?)?;
    }
    if let Some(path) = &arguments.svg {
        files::write(path, plot::draw(&points, arguments)?.as_bytes())?;
    }
    Ok(())
}

fn csv(points: &[Point]) -> Result<String> {
    let mut text = String::from(
        "mode,rate,commands,bits,bit_errors,retransmits,\
         failed_commands,misplaced_blocks,silent_failures\n",
    );
    for point in points {
        let Point {
            mode,
            rate,
            commands,
            bits,
            bit_errors,
            retransmits,
            ..
        } = point;
        write!(
            text,
            "{mode},{rate:e},{commands},{bits},{bit_errors},{retransmits},"
        )?;
        let Point {
            failed_commands,
            misplaced_blocks,
            silent_failures,
            ..
        } = point;
        writeln!(
            text,
            "{failed_commands},{misplaced_blocks},{silent_failures}"
        )?;
    }
    Ok(text)
}
