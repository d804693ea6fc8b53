//! CPU time and memory of a process, from Linux's /proc.

use std::{collections::BTreeMap, fs, path::Path, time::Duration};

use anyhow::Context;

/// USER_HZ, which is the same on every architecture that Rust builds for.
const TICK: Duration = Duration::from_millis(10);

pub(crate) const MIB: f64 = 1024.0 * 1024.0;

/// User and system time, with that of ended children, such as Redis's rewrites of its AOF.
pub(crate) fn cpu(pid: u32) -> anyhow::Result<Duration> {
    let (_, own, children) = stat(format!("/proc/{pid}/stat").as_ref())?;
    Ok(own + children)
}

/// Each thread's name and CPU time, by its id.
pub(crate) fn threads(pid: u32) -> anyhow::Result<BTreeMap<String, (String, Duration)>> {
    let tasks = fs::read_dir(format!("/proc/{pid}/task"))?.flatten();
    let thread = |task: fs::DirEntry| {
        let (name, own, _) = stat(&task.path().join("stat")).ok()?;
        Some((task.file_name().to_string_lossy().into(), (name, own)))
    };
    Ok(tasks.filter_map(thread).collect())
}

pub(crate) fn rss_mib(pid: u32) -> anyhow::Result<f64> {
    status_mib(pid, "VmRSS:")
}

pub(crate) fn peak_rss_mib(pid: u32) -> anyhow::Result<f64> {
    status_mib(pid, "VmHWM:")
}

fn status_mib(pid: u32, field: &str) -> anyhow::Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let kib = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
    Ok(kib.with_context(|| format!("process {pid} has no {field}"))?.parse::<f64>()? / 1024.0)
}

fn stat(file: &Path) -> anyhow::Result<(String, Duration, Duration)> {
    let text = fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))?;
    parse_stat(&text).with_context(|| format!("cannot understand {}", file.display()))
}

fn parse_stat(text: &str) -> Option<(String, Duration, Duration)> {
    // The name may itself hold spaces and brackets.
    let (name, fields) = text.split_once('(')?.1.rsplit_once(')')?;
    let mut ticks = fields.split_whitespace().skip(11).map(|field| field.parse::<u32>().ok());
    let mut user_and_system = || Some(TICK * ticks.next()?? + TICK * ticks.next()??);
    Some((name.into(), user_and_system()?, user_and_system()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_found_after_an_awkward_name() {
        let line = "7 (a) b) S 1 7 7 0 -1 4194560 90 91 92 93 100 20 3 4 20 0 5 0";
        let expected = ("a) b".into(), Duration::from_millis(1200), Duration::from_millis(70));
        assert_eq!(parse_stat(line), Some(expected));
    }
}
