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

/// The adapter of T10/02-323r2: four links, both ways, at 3 Gbit/s.
const PAPER_BITS_PER_SECOND: f64 = 4.0 * 2.0 * 3e9;
const PAPER_RATE: f64 = 1e-12;
const PAPER_SECONDS: u32 = 42;
/// Above this rate, errors often share a frame, and then count as one.
const SPARSE_RATE: f64 = 1e-6;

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
                mode, settings, rate, seed, arguments, &progress,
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
    if let Some(comparison) = compare_with_paper(&points) {
        eprintln!("{comparison}");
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

/// Scales the errors that were counted to the paper's rate and links.
fn compare_with_paper(points: &[Point]) -> Option<String> {
    let sparse = || points.iter().filter(|point| point.rate <= SPARSE_RATE);
    let errors: u64 = sparse().map(|point| point.bit_errors).sum();
    let bits: f64 = sparse()
        .map(|point| point.bits as f64 * point.rate / PAPER_RATE)
        .sum();
    let seconds = bits / PAPER_BITS_PER_SECOND / errors as f64;
    let deviation = seconds / (errors as f64).sqrt();
    (errors > 0).then(|| {
        format!(
            "Scaled to {PAPER_RATE:e} on four 3 Gbit/s full-duplex links, {errors} bit errors give\n\
             one in {seconds:.1} s (+/- {deviation:.1}). T10/02-323r2 expects one in {PAPER_SECONDS} s."
        )
    })
}
