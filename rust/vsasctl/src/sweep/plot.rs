// SPDX-License-Identifier: GPL-2.0

//! A sweep as a picture. Both axes hold decimal logarithms, so that zero can have a place.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::point::Point;
use crate::cli::SweepArguments;
use crate::sweep_mode::SweepMode;

const SIZE: (u32, u32) = (1000, 500);
const FONT: &str = "sans-serif";
/// In decades, around the points.
const ROOM: f64 = 0.3;
/// In decades, between the modes, whose points often coincide.
const STAGGER: f64 = 0.05;
const LEGEND_HEIGHT: u32 = 44;
const LEGEND_STEP: i32 = 130;
const MARKER: i32 = 4;

impl SweepMode {
    /// Okabe and Ito's colours, which stay apart for colour-blind readers.
    fn colour(self) -> RGBColor {
        match self {
            Self::Draft => RGBColor(213, 94, 0),
            Self::Counter => RGBColor(230, 159, 0),
            Self::Offset => RGBColor(204, 121, 167),
            Self::Standard => RGBColor(0, 114, 178),
            Self::Emdp => RGBColor(86, 180, 233),
            Self::Fcp => RGBColor(0, 158, 115),
        }
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// One count of each mode. Zero lies one decade below 1.
fn panel(area: &Area<'_>, title: &str, modes: &[&[Point]], count: fn(&Point) -> u64) -> Result<()> {
    const ZERO: f64 = -1.0;
    let height = |point: &Point| (count(point) as f64).log10().max(ZERO);
    let points = || modes.iter().copied().flatten();
    let rates = || points().map(|point| point.rate.log10());
    let (first, last) = (
        rates().fold(0.0, f64::min).floor(),
        rates().fold(f64::MIN, f64::max).ceil(),
    );
    let top = points().map(height).fold(1.0, f64::max).ceil();
    let mut chart = ChartBuilder::on(area)
        .caption(title, (FONT, 19))
        .margin(12)
        .x_label_area_size(44)
        .y_label_area_size(60)
        .build_cartesian_2d(first - ROOM..last + ROOM, ZERO - ROOM..top + ROOM)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style((FONT, 16))
        .x_desc("bit error rate")
        .x_labels((last - first) as usize + 1)
        .y_labels((top - ZERO) as usize + 1)
        .x_label_formatter(&|decade| format!("1e{decade:.0}"))
        .y_label_formatter(&|decade| format!("{:.0}", 10f64.powf(*decade)))
        .draw()?;
    for (index, points) in modes.iter().enumerate() {
        let shift = (index as f64 - (modes.len() - 1) as f64 / 2.0) * STAGGER;
        let line = points
            .iter()
            .map(|point| (point.rate.log10() + shift, height(point)));
        let style = points[0].mode.colour().filled().stroke_width(2);
        chart.draw_series(LineSeries::new(line, style).point_size(MARKER as u32))?;
    }
    Ok(())
}

fn legend(area: &Area<'_>, modes: &[&[Point]]) -> Result<()> {
    let left = (SIZE.0 as i32 - LEGEND_STEP * modes.len() as i32 + LEGEND_STEP / 2) / 2;
    let y = LEGEND_HEIGHT as i32 / 2;
    for (points, x) in modes.iter().zip((left..).step_by(LEGEND_STEP as usize)) {
        let mode = points[0].mode;
        area.draw(&Circle::new((x, y), MARKER + 2, mode.colour().filled()))?;
        area.draw(&Text::new(
            mode.to_string(),
            (x + 3 * MARKER, y - MARKER - 2),
            (FONT, 18),
        ))?;
    }
    Ok(())
}

/// The points of one mode follow each other.
pub fn draw(points: &[Point], arguments: &SweepArguments) -> Result<String> {
    let modes: Vec<_> = points.chunk_by(|a, b| a.mode == b.mode).collect();
    let (commands, blocks) = (arguments.commands, arguments.blocks);
    let title = format!("{commands} writes of {blocks} blocks at each rate");
    let title = [&[title], &arguments.attributes[..]].concat().join(", ");
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        root.fill(&WHITE)?;
        let body = root.margin(10, 0, 0, 0).titled(&title, (FONT, 22))?;
        let (panels, below) = body.split_vertically(body.dim_in_pixel().1 - LEGEND_HEIGHT);
        let (left, right) = panels.split_horizontally(SIZE.0 / 2);
        panel(&left, "Failed commands", &modes, |point| {
            point.failed_commands
        })?;
        panel(&right, "Misplaced blocks", &modes, |point| {
            point.misplaced_blocks
        })?;
        legend(&below, &modes)?;
        root.present()?;
    }
    Ok(svg)
}
