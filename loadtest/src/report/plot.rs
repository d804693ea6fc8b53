//! Lines over time, as SVG.

use serde::Serialize;

use super::{Mark, escape};

const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 220.0;
const LEFT: f64 = 60.0;
const RIGHT: f64 = WIDTH - 20.0;
const TOP: f64 = 34.0;
const BOTTOM: f64 = HEIGHT - 28.0;
/// Okabe and Ito's, which readers with colour blindness can tell apart.
const COLOURS: [&str; 4] = ["#999999", "#0072b2", "#e69f00", "#d55e00"];

#[derive(Serialize)]
pub(crate) struct Plot {
    title: &'static str,
    #[serde(skip)]
    is_logarithmic: bool,
    series: Vec<Series>,
}

#[derive(Serialize)]
pub(crate) struct Series {
    pub name: &'static str,
    /// Seconds, and a value unless the line has a gap there.
    pub points: Vec<(f64, Option<f64>)>,
}

impl Plot {
    pub(crate) fn linear(title: &'static str, series: impl Into<Vec<Series>>) -> Self {
        Self { title, is_logarithmic: false, series: series.into() }
    }

    pub(super) fn logarithmic(title: &'static str, series: impl Into<Vec<Series>>) -> Self {
        Self { is_logarithmic: true, ..Self::linear(title, series) }
    }

    pub(super) fn svg(&self, marks: &[Mark]) -> String {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let end = points().map(|(at, _)| *at).chain(marks.iter().map(|mark| mark.at)).fold(0.1, f64::max);
        let levels = self.levels(points().filter_map(|(_, value)| *value));
        let scale = |value: f64| if self.is_logarithmic { value.max(1e-3).log10() } else { value };
        let [low, high] = [levels.first(), levels.last()].map(|level| scale(level.copied().unwrap_or(1.0)));
        let x = |at: f64| LEFT + (RIGHT - LEFT) * at / end;
        let y = |value: f64| BOTTOM - (BOTTOM - TOP) * (scale(value) - low) / (high - low);

        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {HEIGHT}\" width=\"{WIDTH}\" \
             height=\"{HEIGHT}\" font-size=\"12\" font-family=\"sans-serif\" role=\"img\">\
             <text x=\"{LEFT}\" y=\"20\" font-size=\"14\" font-weight=\"bold\">{}</text>",
            self.title
        );
        for &level in &levels {
            svg += &format!("<path d=\"M{LEFT} {:.1}H{RIGHT}\" stroke=\"#e4e4e4\"/>", y(level));
            svg += &label(LEFT - 6.0, y(level) + 4.0, "end", "#555", &number(level));
        }
        for at in steps(end, 10.0).into_iter().filter(|at| *at <= end) {
            svg += &label(x(at), BOTTOM + 17.0, "middle", "#555", &format!("{} s", number(at)));
        }
        for (index, (series, colour)) in self.series.iter().zip(COLOURS).enumerate() {
            let (mut path, mut is_drawing) = (String::new(), false);
            for &(at, value) in &series.points {
                if let Some(value) = value {
                    // The stroke of no length shows a point that stands alone.
                    let (before, after) = if is_drawing { ("L", "") } else { ("M", "h0") };
                    path += &format!("{before}{:.1} {:.1}{after}", x(at), y(value));
                }
                is_drawing = value.is_some();
            }
            // A line that stays at zero would only hide the others.
            if series.points.iter().any(|(_, value)| value.is_some_and(|value| value > 0.0)) {
                svg += &format!(
                    "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.5\" \
                     stroke-linecap=\"round\" stroke-linejoin=\"round\"/>"
                );
            }
            let left = RIGHT - 100.0 * (self.series.len() - index) as f64;
            svg += &format!("<path d=\"M{left} 16h14\" stroke=\"{colour}\" stroke-width=\"3\"/>");
            svg += &label(left + 18.0, 20.0, "start", "#222", series.name);
        }
        for (index, mark) in marks.iter().enumerate() {
            let at = x(mark.at);
            let (anchor, offset) = if at > RIGHT - 140.0 { ("end", -4.0) } else { ("start", 4.0) };
            svg +=
                &format!("<path d=\"M{at:.1} {TOP}V{BOTTOM}\" stroke=\"#a03070\" stroke-dasharray=\"4 3\"/>");
            svg +=
                &label(at + offset, TOP + 12.0 + 14.0 * (index % 4) as f64, anchor, "#a03070", &mark.label);
        }
        svg + "</svg>\n"
    }

    /// At least two, and all values lie between the first and the last.
    fn levels(&self, values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
        let highest = values.clone().fold(1.0, f64::max);
        if !self.is_logarithmic {
            return steps(highest, 4.0);
        }
        let low = values.fold(highest, f64::min).max(1e-3).log10().floor() as i32;
        (low..=(highest.log10().ceil() as i32).max(low + 1)).map(|power| 10_f64.powi(power)).collect()
    }
}

/// At most about `count` round steps, from zero to `end` or just beyond.
fn steps(end: f64, count: f64) -> Vec<f64> {
    let power = 10_f64.powf((end / count).log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().find(|times| times * power * count >= end).unwrap_or(10.0) * power;
    (0..=(end / step).ceil() as u32).map(|index| f64::from(index) * step).collect()
}

fn number(value: f64) -> String {
    ((value * 1e3).round() / 1e3).to_string()
}

fn label(x: f64, y: f64, anchor: &str, colour: &str, text: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\" fill=\"{colour}\">{}</text>",
        escape(text)
    )
}
