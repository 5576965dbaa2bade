//! What the user asks for: how much paging is acceptable, and on what kind of host.

use crate::policy::PolicySpec;
use crate::profile::{Allowed, Settings};
use crate::replay::Device;
use crate::{Error, Result};
use pagetrail_formats::units::{format_bytes, parse_bytes};
use pagetrail_formats::{Header, setting};
use std::str::FromStr;

/// The assumptions behind advice. The default is the safe one: a host without swap.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// By default 1% of the workload's work, or 0.1% of the references where the trace has no clock.
    pub budget: Option<Budget>,
    /// What evicted pages are read back from.
    pub device: Device,
    /// Whether the host has swap.
    pub swap: bool,
    /// A policy to replay, in place of the profile. Hints are replayed with it too, and by default
    /// with the model of the kernel that was recorded.
    pub policy: Option<PolicySpec>,
    /// The margin on top of the need. The default is wider for a trace that is not checked.
    pub headroom: Option<Amount>,
    /// The device's read-ahead in bytes; by default the recorded one, 128 KiB for an older
    /// recording, and else none.
    pub read_ahead: Option<u64>,
    /// Memory limits, in bytes, at which to predict the refaults.
    pub limits: Vec<u64>,
    /// The length of an epoch, for a trace with no clock.
    pub epoch_ns: Option<u64>,
    /// Give a number even where the trace is too short, or may lack pages.
    pub best_effort: bool,
    /// Look for hints, which takes as long again.
    pub hints: bool,
    /// Fill in [`super::Advice::curve`], which with a `policy` takes a replay for each point.
    pub curve: bool,
    /// Make the profile from every page, however many there are.
    pub exact: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            budget: None,
            device: Device::SSD,
            swap: false,
            policy: None,
            headroom: None,
            read_ahead: None,
            limits: Vec::new(),
            epoch_ns: None,
            best_effort: false,
            hints: true,
            curve: true,
            exact: false,
        }
    }
}

/// How many refaults are acceptable. First touches do not count: no limit avoids them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Budget {
    /// The time spent waiting for them in any five minutes, as a share of that in which the workload
    /// ran. With no clock, a share of the references.
    Share(f64),
    /// A number for each second, in any five minutes.
    PerSecond(f64),
    /// A number over the whole trace.
    Refaults(u64),
    /// Time spent waiting over the whole trace.
    StallNs(f64),
}

/// A size, or a share of another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    /// A share, where 1 is the whole.
    Share(f64),
    /// A size.
    Bytes(u64),
}

fn number(text: &str) -> Option<f64> {
    let value: f64 = text.trim().parse().ok()?;
    (value.is_finite() && value >= 0.0).then_some(value)
}

impl Budget {
    /// The default, and that where a trace has no clock.
    pub(super) const USUAL: Self = Self::Share(0.01);
    const WITHOUT_CLOCK: Self = Self::Share(0.001);
}

impl FromStr for Budget {
    type Err = String;

    /// `1%`, `100/s`, `600/min`, `5000` or `2s`.
    fn from_str(text: &str) -> Result<Self, String> {
        let before = |suffix| number(text.strip_suffix(suffix)?);
        let time = || humantime::parse_duration(text).ok();
        (before("%").filter(|&percent| percent <= 100.0))
            .map(|percent| Self::Share(percent / 100.0))
            .or_else(|| before("/s").map(Self::PerSecond))
            .or_else(|| before("/min").map(|rate| Self::PerSecond(rate / 60.0)))
            .or_else(|| text.parse().ok().map(Self::Refaults))
            .or_else(|| time().map(|time| Self::StallNs(time.as_nanos() as f64)))
            .ok_or_else(|| {
                "write a share of the time (1%), a rate of page-ins (100/s), their number (5000) \
                 or the time spent waiting (2s)"
                    .into()
            })
    }
}

impl FromStr for Amount {
    type Err = String;

    /// `10%` or `64M`. A bare number other than 0 could be either, and is refused.
    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_suffix('%') {
            Some(percent) => number(percent).map(|percent| Self::Share(percent / 100.0)),
            None if number(text).is_some_and(|bare| bare > 0.0) => None,
            None => parse_bytes(text).ok().map(Self::Bytes),
        }
        .ok_or_else(|| "write a share like 10% or a size like 64M".into())
    }
}

impl std::fmt::Display for Amount {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Share(share) => f.write_str(&format!("{}%", (share * 1e8).round() / 1e6)),
            Self::Bytes(bytes) => f.write_str(&format_bytes(bytes)),
        }
    }
}

impl Amount {
    /// In bytes, where a share is of `whole`.
    pub fn of(self, whole: u64) -> u64 {
        match self {
            Self::Share(share) => (whole as f64 * share).round() as u64,
            Self::Bytes(bytes) => bytes,
        }
    }
}

impl Options {
    /// What the profile must be made with.
    pub fn settings(&self) -> Result<Settings> {
        if self.read_ahead > Some(Settings::MOST_READ_AHEAD) {
            let most = format_bytes(Settings::MOST_READ_AHEAD);
            return Err(Error::Usage(format!("read-ahead can be at most {most}")));
        }
        Ok(Settings {
            epoch_ns: self.epoch_ns,
            read_ahead: self.read_ahead,
            is_exact: self.exact,
        })
    }

    /// The same question, without the hints and the curve.
    pub(crate) fn figures_only(&self) -> Self {
        Self {
            hints: false,
            curve: false,
            ..self.clone()
        }
    }

    pub(super) fn read_ns(&self) -> f64 {
        self.device.read_ns.max(1.0)
    }

    /// The budget for a trace of this length.
    pub(super) fn allowed(&self, duration_ns: Option<u64>, references: u64) -> Result<Allowed> {
        let usual = duration_ns.map_or(Budget::WITHOUT_CLOCK, |_| Budget::USUAL);
        Ok(match (self.budget.unwrap_or(usual), duration_ns) {
            (Budget::Share(share), Some(_)) => Allowed::OfWork(share / self.read_ns()),
            (Budget::Share(share), None) => Allowed::Total(share * references as f64),
            (Budget::PerSecond(rate), Some(_)) => Allowed::OfTime(rate / 1e9),
            (Budget::PerSecond(_), None) => {
                return Err(Error::Usage(
                    "the trace has no clock, so a budget cannot be a rate; give a number of \
                     page-ins, or say how long an epoch was with --epoch-length"
                        .into(),
                ));
            }
            (Budget::Refaults(count), _) => Allowed::Total(count as f64),
            (Budget::StallNs(ns), _) => Allowed::Total(ns / self.read_ns()),
        })
    }

    pub(super) fn policy_for(&self, header: &Header) -> Result<PolicySpec> {
        if let Some(policy) = &self.policy {
            return Ok(policy.clone());
        }
        let recorded = |key: &str| Some(header.settings.get(&key.into())?.to_string());
        let name = match recorded(setting::MULTI_GEN_LRU).as_deref() {
            Some("on") => "mglru",
            _ => "linux-lru",
        };
        match recorded(setting::SWAPPINESS).and_then(|text| text.parse::<u8>().ok()) {
            Some(swappiness @ ..=200) if swappiness != 60 => {
                PolicySpec::parse(&format!("{name}:swappiness={swappiness}"))
            }
            _ => PolicySpec::parse(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn budgets_parse_in_each_form() {
        assert_eq!("0.5%".parse(), Ok(Budget::Share(0.005)));
        assert_eq!("120/min".parse(), Ok(Budget::PerSecond(2.0)));
        assert_eq!("0".parse(), Ok(Budget::Refaults(0)));
        assert_eq!("250ms".parse(), Ok(Budget::StallNs(250e6)));
        for text in ["", "-1%", "101%", "nan/s", "fast", "1.5"] {
            assert!(text.parse::<Budget>().is_err(), "{text}");
        }
    }

    #[test]
    fn an_amount_needs_its_unit() {
        assert_eq!("10%".parse::<Amount>().unwrap().of(500), 50);
        assert_eq!("1K".parse::<Amount>().unwrap().of(500), 1024);
        assert_eq!("0".parse(), Ok(Amount::Bytes(0)));
        assert!("10".parse::<Amount>().is_err());
    }
}
