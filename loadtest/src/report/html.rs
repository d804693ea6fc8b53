//! The page, which needs no script and no other file.

use super::{Plot, Report, Series, escape};
use crate::recording::{Counts, Latency, Summary};

const STYLE: &str = "body{font:14px/1.4 system-ui,sans-serif;color:#222;background:#fff;max-width:900px;\
    margin:24px auto;padding:0 12px}table{border-collapse:collapse;margin:12px 0}\
    td{padding:2px 16px 2px 0;vertical-align:top;border-bottom:1px solid #eee}\
    .met{color:#007a50}.MISSED{color:#c00;font-weight:bold}svg{max-width:100%;height:auto;display:block}";

pub(super) fn page(report: &Report) -> String {
    let checks = report.checks.iter().map(|check| {
        let (word, what, found) = (check.word(), escape(&check.what), escape(&check.found));
        format!("<tr><td class=\"{word}\">{word}</td><td>{what}</td><td>{found}</td></tr>\n")
    });
    let rows = report.rows().into_iter();
    let rows =
        rows.map(|(name, value)| format!("<tr><td>{}</td><td>{}</td></tr>\n", escape(&name), escape(&value)));
    let of_load: Vec<_> = report.load.iter().flat_map(plots).collect();
    let plots = of_load.iter().chain(&report.plots).map(|plot| plot.svg(&report.marks));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><title>{name}</title>\
         <style>{STYLE}</style></head>\n<body><h1>{name}</h1>\n<table>{}</table>\n{}<table>{}</table></body></html>\n",
        checks.collect::<String>(),
        plots.collect::<String>(),
        rows.collect::<String>(),
        name = escape(&report.name),
    )
}

fn plots(load: &Summary) -> [Plot; 3] {
    let rate = |name, count: fn(&Counts) -> u64| {
        let points = load.timeline.iter().map(|it| (it.at, Some(count(&it.counts) as f64 / it.seconds)));
        Series { name, points: points.collect() }
    };
    let latency = |name, time: fn(Latency) -> f64| Series {
        name,
        points: load.timeline.iter().map(|it| (it.at, it.latency_ms.map(time))).collect(),
    };
    [
        Plot::linear(
            "Procedures a second",
            [rate("offered", |it| it.offered), rate("succeeded", |it| it.succeeded)],
        ),
        Plot::logarithmic(
            "Latency of successes, ms",
            [latency("max", |it| it.max), latency("median", |it| it.p50), latency("p99", |it| it.p99)],
        ),
        Plot::linear(
            "Errors a second",
            [
                rate("not sent", |it| it.not_sent),
                rate("refused", |it| it.refused),
                rate("unanswered", |it| it.unanswered),
                rate("wrong", |it| it.wrong),
            ],
        ),
    ]
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use kedge_lab::Failure;
    use serde_json::json;

    use super::*;
    use crate::{recording::Recording, report::Mark};

    #[test]
    fn text_from_a_peer_is_escaped() {
        let (markup, second) = ("<script>", Duration::from_secs(1));
        let mut recording = Recording::new(second);
        recording.ended(
            second,
            second,
            &Err(Failure::Refused { status: 500, problem: json!({ "cause": markup }) }),
        );
        let mut report = Report::new("run", json!({ markup: markup }));
        report.check("right keys", markup, false);
        report.marks.push(Mark::new(second, markup));
        report.load = Some(recording.summary(second));

        let page = page(&report);
        assert!(page.contains("500 &lt;script&gt;") && !page.contains(markup), "{page}");
    }
}
