//! The results as Markdown, as JSON with every round's value, and as a chart.

mod chart;
mod figures;

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use figures::{Check, Table};
pub(crate) use figures::{Findings, Samples, Target, percentile};
use serde::Serialize;

use crate::harness::Harness;

/// The column that the chart shows.
pub(crate) const THROUGHPUT: &str = "Requests/s";

#[derive(Serialize)]
pub(crate) struct Report {
    hardware: String,
    software: String,
    /// From a quick run or a debug build.
    smoke_test: bool,
    sections: Vec<(&'static str, Findings)>,
    failures: Vec<(&'static str, String)>,
}

impl Report {
    pub(crate) fn new(harness: &Harness) -> Result<Self> {
        let field = |file: &str, name: &str| {
            let text = fs::read_to_string(file).unwrap_or_default();
            let line = text.lines().find(|line| line.starts_with(name));
            line.and_then(|line| line.split_once(':')).map(|(_, value)| value.trim().to_owned())
        };
        let processor = field("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.to_owned());
        let kibibytes = field("/proc/meminfo", "MemTotal").and_then(|text| text.strip_suffix(" kB")?.parse().ok());
        let gibibytes = kibibytes.unwrap_or(f64::NAN) / f64::from(1 << 20);
        let cpus = std::thread::available_parallelism()?;
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
        // Envoy prints `version: <commit>/<release>/…`.
        let envoy = Command::new(&harness.envoy).arg("--version").output().map(|output| output.stdout);
        let envoy = String::from_utf8(envoy.unwrap_or_default())?;
        let envoy = envoy.split_once("version:").and_then(|(_, version)| version.split('/').nth(1));
        Ok(Self {
            hardware: format!("{cpus} CPUs ({processor}), {gibibytes:.0} GiB, shared by the servers and the load"),
            software: format!("Linux {}, Envoy {}", kernel.trim(), envoy.unwrap_or("not installed")),
            smoke_test: harness.quick || cfg!(debug_assertions) || harness.build.ends_with("debug"),
            sections: Vec::new(),
            failures: Vec::new(),
        })
    }

    pub(crate) fn add(&mut self, section: &'static str, outcome: Result<Findings>) {
        match outcome {
            Ok(findings) => self.sections.push((section, findings)),
            Err(error) => self.failures.push((section, format!("{error:#}"))),
        }
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.failures.is_empty()
    }

    pub(crate) fn markdown(&self) -> String {
        let mut text = format!("# Gatepass side by side\n\n{}. {}.\n\n", self.hardware, self.software);
        if self.smoke_test {
            text += "**A smoke test: sizes are cut or the build is unoptimised, so the figures mean nothing.**\n\n";
        }
        text += "Figures are medians over the rounds, with the lowest and the highest round in brackets. ";
        text += "Ratios are taken within each round.\n\n";
        for (section, findings) in &self.sections {
            text += &format!("## {section}\n\n");
            text.extend(findings.tables.iter().map(table));
        }

        let checks: Vec<&Check> = self.sections.iter().flat_map(|(_, findings)| &findings.checks).collect();
        text += "## Targets\n\n| Measure | Measured | Target | Outcome |\n|---|---|---|---|\n";
        text.extend(checks.iter().map(|check| check_row(check)));
        let count = |met| checks.iter().filter(|check| check.met == Some(met)).count();
        text += &format!("\n{} met, {} missed.\n", count(true), count(false));
        for (section, error) in &self.failures {
            text += &format!("\n**FAILED: {section} has no figures.**\n\n```\n{error}\n```\n");
        }
        text
    }

    /// A run without a throughput table leaves the last chart alone.
    pub(crate) fn save(&self, folder: &Path) -> Result<()> {
        fs::write(folder.join("results.md"), self.markdown())?;
        fs::write(folder.join("results.json"), serde_json::to_string_pretty(self)?)?;
        let mut tables = self.sections.iter().flat_map(|(_, findings)| &findings.tables);
        if let Some(table) = tables.find(|table| table.columns.first() == Some(&THROUGHPUT)) {
            fs::write(folder.join("throughput.svg"), chart::bars(table))?;
        }
        Ok(())
    }
}

fn table(table: &Table) -> String {
    let Table { caption, columns, rows } = table;
    let mut text = format!("{caption}\n\n| | {} |\n|---|{}\n", columns.join(" | "), "---|".repeat(columns.len()));
    for (arm, cells) in rows {
        let cells: Vec<String> = cells.iter().map(|samples| figure(samples, number, "")).collect();
        text += &format!("| {arm} | {} |\n", cells.join(" | "));
    }
    text + "\n"
}

fn check_row(check: &Check) -> String {
    let Check { measure, unit, samples, target, met } = check;
    let measured = match target {
        Target::AtMostOneIn(_) => figure(samples, |ratio| format!("1/{}", number(ratio.recip())), ""),
        _ => figure(samples, number, unit),
    };
    let target = match target {
        Target::AtMost(limit) => format!("≤ {limit}{unit}"),
        Target::AtMostOneIn(parts) => format!("≤ 1/{parts}"),
        Target::AtLeast(limit) => format!("≥ {limit}{unit}"),
        Target::Below(limit) => format!("< {limit}{unit}"),
        Target::None => String::new(),
    };
    let outcome = met.map_or("", |met| if met { "met" } else { "**MISSED**" });
    format!("| {measure} | {measured} | {target} | {outcome} |\n")
}

fn figure(samples: &Samples, spell: fn(f64) -> String, unit: &str) -> String {
    let (median, (lowest, highest)) = (spell(samples.median()), samples.range());
    match samples.0.len() {
        0 => String::new(),
        1 => format!("{median}{unit}"),
        _ => format!("{median}{unit} ({}–{})", spell(lowest), spell(highest)),
    }
}

/// At least three significant digits.
fn number(value: f64) -> String {
    match value {
        100.0.. if value.is_finite() => whole(value.round() as usize),
        _ if value.is_normal() => format!("{value:.*}", (2.0 - value.abs().log10().floor()) as usize),
        _ => value.to_string(),
    }
}

/// A count, with its thousands marked.
pub(crate) fn whole(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", whole(count / 1000), count % 1000) }
}
