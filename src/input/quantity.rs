//! Numbers, durations, byte sizes and networks.

use std::{net::IpAddr, str::FromStr, time::Duration};

use humantime::format_duration as show;
use ipnet::IpNet;
use serde::Deserialize;

use super::FromText;

/// A value that is not of its kind, or is out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum QuantityError {
    #[error("{0:?} is not a duration of up to 30 days, such as 500ms or 2s")]
    Duration(String),
    #[error("{} is out of range; use {} to {}", show(*.given), show(*.least), show(*.most))]
    DurationRange { given: Duration, least: Duration, most: Duration },
    #[error("{0:?} is not a size of up to 1024GiB, such as 64MiB")]
    Size(String),
    #[error("{text:?} is not a whole number from {least} to {most}")]
    Count { text: String, least: u16, most: u16 },
    #[error("{0:?} is not a network, such as 192.168.1.0/24")]
    Network(String),
}

/// A duration such as `500ms`. A bare number is seconds, as in dig.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HumanDuration(pub Duration);

impl HumanDuration {
    /// Keeps every sum with a clock reading far from overflow.
    const MAX: Duration = Duration::from_secs(30 * 86_400);

    pub fn within(self, least: Duration, most: Duration) -> Result<Duration, QuantityError> {
        (least..=most).contains(&self.0).then_some(self.0).ok_or(QuantityError::DurationRange {
            given: self.0,
            least,
            most,
        })
    }
}

impl FromStr for HumanDuration {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self, QuantityError> {
        let duration = match text.trim().parse() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => humantime::parse_duration(text.trim()).ok(),
        };
        (duration.filter(|duration| *duration <= Self::MAX).map(Self))
            .ok_or_else(|| QuantityError::Duration(text.into()))
    }
}

/// A size such as `64MiB`. `MB` and `M` mean the same, as in Unbound and BIND.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteSize(pub u64);

impl FromStr for ByteSize {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self, QuantityError> {
        let lower = text.trim().to_ascii_lowercase();
        let number = lower.trim_end_matches(|c: char| c.is_ascii_alphabetic());
        let unit: Option<u64> = match &lower[number.len()..] {
            "" | "b" => Some(1),
            "k" | "kb" | "kib" => Some(1 << 10),
            "m" | "mb" | "mib" => Some(1 << 20),
            "g" | "gb" | "gib" => Some(1 << 30),
            _ => None,
        };
        let bytes = unit.and_then(|unit| unit.checked_mul(number.trim().parse().ok()?));
        (bytes.filter(|&bytes| bytes <= 1 << 40).map(Self))
            .ok_or_else(|| QuantityError::Size(text.into()))
    }
}

/// A whole number between two bounds.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "FromText<String>")]
pub struct BoundedCount<const LEAST: u16, const MOST: u16>(pub u16);

impl<const LEAST: u16, const MOST: u16> FromStr for BoundedCount<LEAST, MOST> {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self, QuantityError> {
        (text.trim().parse().ok().filter(|count| (LEAST..=MOST).contains(count)).map(Self))
            .ok_or_else(|| QuantityError::Count { text: text.into(), least: LEAST, most: MOST })
    }
}

/// A duration between two bounds in milliseconds.
#[derive(Clone, Copy, Debug)]
pub struct BoundedDuration<const LEAST: u64, const MOST: u64>(pub Duration);

impl<const LEAST: u64, const MOST: u64> FromStr for BoundedDuration<LEAST, MOST> {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self, QuantityError> {
        text.parse::<HumanDuration>()?
            .within(Duration::from_millis(LEAST), Duration::from_millis(MOST))
            .map(Self)
    }
}

impl<const LEAST: u16, const MOST: u16> TryFrom<FromText<String>> for BoundedCount<LEAST, MOST> {
    type Error = QuantityError;

    fn try_from(FromText(text): FromText<String>) -> Result<Self, QuantityError> {
        text.parse()
    }
}

/// A network, or one address.
#[derive(Clone, Copy, Debug)]
pub struct Network(pub IpNet);

impl FromStr for Network {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self, QuantityError> {
        let network =
            text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| QuantityError::Network(text.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_take_units_or_bare_seconds() {
        for (text, millis) in [("500ms", 500), ("2", 2000), ("0.25", 250), ("1m 1s", 61_000)] {
            assert_eq!(text.parse(), Ok(HumanDuration(Duration::from_millis(millis))));
        }
        for text in ["", "-1", "nan", "inf", "1e30", "fast", "400days"] {
            assert!(text.parse::<HumanDuration>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_take_binary_units() {
        for (text, bytes) in [("4096", 4096), ("64 MiB", 64 << 20), ("2g", 2 << 30), ("8kB", 8192)]
        {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)));
        }
        for text in ["", "MB", "1.5M", "99999999999G", "3 bushels"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
    }
}
