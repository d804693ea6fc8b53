//! Prints a call flow as it happens.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

/// Silent by default.
#[derive(Clone, Default)]
pub struct Narrator {
    steps: Option<Arc<AtomicUsize>>,
}

impl Narrator {
    pub(crate) fn aloud() -> Self {
        Self { steps: Some(Arc::default()) }
    }

    pub(crate) fn heading(&self, text: &str) {
        if self.steps.is_some() {
            println!("\n{text}");
        }
    }

    pub(crate) fn message(&self, from: &str, to: &str, text: fmt::Arguments) {
        self.step(format_args!("{from:>6} → {to:<6}"), text);
    }

    pub(crate) fn note(&self, party: &str, text: fmt::Arguments) {
        self.step(format_args!("{party:>6}         "), text);
    }

    fn step(&self, parties: fmt::Arguments, text: fmt::Arguments) {
        if let Some(steps) = &self.steps {
            let text: String = text.to_string().chars().filter(|c| !c.is_control()).collect();
            println!("{:>3} {parties} {text}", steps.fetch_add(1, Relaxed) + 1);
        }
    }
}

/// The start of a long value.
pub(crate) fn brief(value: impl fmt::Display, characters: usize) -> String {
    let text = value.to_string();
    match text.chars().count() > characters {
        true => text.chars().take(characters).chain(['…']).collect(),
        false => text,
    }
}
