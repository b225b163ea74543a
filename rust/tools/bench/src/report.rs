// SPDX-License-Identifier: GPL-2.0

//! Figures with their spread, in tables that can go straight into the manual.

use crate::Result;
use std::fmt;
use std::io::{self, Write};

/// Like `println!`, but a closed pipe is an error rather than a panic.
pub fn say(text: impl fmt::Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// A median and the quartiles around it; of three samples, the lowest and the highest.
pub struct Spread {
    low: f64,
    pub median: f64,
    high: f64,
}

impl Spread {
    /// There must be at least one sample.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Self {
        let mut samples: Vec<_> = samples.into_iter().collect();
        samples.sort_by(f64::total_cmp);
        let (last, quarter) = (samples.len() - 1, samples.len() / 4);
        Self {
            low: samples[quarter],
            median: (samples[last / 2] + samples[last.div_ceil(2)]) / 2.0,
            high: samples[last - quarter],
        }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { low, median, high }, digits) = (self, f.precision().unwrap_or(2));
        write!(f, "{median:.digits$} ({low:.digits$}-{high:.digits$})")
    }
}

/// A simple table of reStructuredText. Its first row is the heading.
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new<'a>(heading: impl IntoIterator<Item = &'a str>) -> Self {
        Self(vec![heading.into_iter().map(String::from).collect()])
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.push(cells.into_iter().collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| self.0.iter().map(|row| row[column].len()).max();
        let widths = (0..self.0[0].len()).filter_map(width);
        let rule: Vec<_> = widths.map(|width| "=".repeat(width)).collect();
        let heading = [&rule, &self.0[0], &rule];
        for row in heading.into_iter().chain(&self.0[1..]).chain([&rule]) {
            let cells = row.iter().zip(&rule);
            let padded = cells.map(|(cell, rule)| format!("{cell:0$}  ", rule.len()));
            writeln!(f, "{}", padded.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spread_is_the_median_and_the_quartiles() {
        let show = |samples: &[f64]| format!("{:.1}", Spread::of(samples.iter().copied()));
        assert_eq!(show(&[3.0, 1.0, 2.0]), "2.0 (1.0-3.0)");
        assert_eq!(show(&[9.0, 1.0, 2.0, 3.0]), "2.5 (2.0-3.0)");
    }

    #[test]
    fn columns_fit_their_widest_cell() {
        let mut table = Table::new(["a", "bb"]);
        table.row(["ccc", "d"].map(String::from));
        let lines = "===  ==\na    bb\n===  ==\nccc  d\n===  ==\n";
        assert_eq!(table.to_string(), lines);
    }
}
