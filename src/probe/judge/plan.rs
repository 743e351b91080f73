//! What a probe sends, as read from TOML.

use std::path::Path;

use serde::Deserialize;

use super::checks::Check;
use crate::{
    input::{AnyCase, Count, Limit, Parsed, Version, parse_toml, read_file},
    wire::{Question, RecordType},
};

const BUILT_IN: [(&str, &str); 4] = [
    ("default", include_str!("../../../probes/default.toml")),
    ("quick", include_str!("../../../probes/quick.toml")),
    ("sizes", include_str!("../../../probes/sizes.toml")),
    ("compliance", include_str!("../../../probes/compliance.toml")),
];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Plan {
    #[serde(default, rename = "version")]
    _version: Version,
    /// Whether to ask for `ipv4only.arpa`.
    #[serde(default)]
    pub(super) dns64: bool,
    pub(super) path: Option<PathPlan>,
    #[serde(default)]
    pub(super) answers: AnswersPlan,
    #[serde(default, rename = "check")]
    pub(super) checks: Few<Check>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct PathPlan {
    pub search: AnyCase<Search>,
    pub max_size: Count<512, 16_000>,
    /// Bytes of filler in the second fragmented probe.
    pub filler: Count<0, 16_000>,
    /// Fragmented probes that must all pass before fragments count as reliable.
    pub samples: Count<1, 40>,
    /// Query sizes to report on, whatever the search finds.
    pub sizes: Few<Count<64, 16_000>>,
}

impl Default for PathPlan {
    fn default() -> Self {
        Self {
            search: AnyCase(Search::Exact),
            max_size: Count(4096),
            filler: Count(1504),
            samples: Count(8),
            sizes: Few::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Search {
    /// Find each limit to the byte.
    Exact,
    /// Try only the sizes that decide the verdict.
    Landmarks,
}

/// Where replies that test the way back are sought.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct AnswersPlan {
    pub made_up_names: bool,
    pub zone_types: Few<Parsed<RecordType>>,
    pub recursive: Few<Parsed<Question>>,
}

impl Default for AnswersPlan {
    fn default() -> Self {
        Self { made_up_names: true, zone_types: Few::default(), recursive: Few::default() }
    }
}

/// A list short enough that no plan can flood a server.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Vec<T>")]
pub struct Few<T>(pub Vec<T>);

impl<T> Default for Few<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> TryFrom<Vec<T>> for Few<T> {
    type Error = String;

    fn try_from(items: Vec<T>) -> Result<Self, String> {
        const MOST: usize = 32;
        match items.len() {
            ..=MOST => Ok(Self(items)),
            len => {
                Err(format!("this list has {len} entries, and the limit is {MOST}; split the plan"))
            }
        }
    }
}

impl Plan {
    pub fn standard() -> Self {
        Self::load("default").expect("the built-in plans are tested")
    }

    pub fn quick() -> Self {
        Self::load("quick").expect("the built-in plans are tested")
    }

    pub fn makes_up_names(&self) -> bool {
        self.weighs_path() && self.answers.made_up_names
    }

    pub fn weighs_path(&self) -> bool {
        self.path.is_some()
    }

    /// A built-in plan by its name, or else a file.
    pub fn load(name: &str) -> Result<Self, String> {
        if let Some((name, text)) =
            BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))
        {
            return Self::parse(name, text);
        }
        let text = read_file(Path::new(name), Limit::SETTINGS).map_err(|error| {
            format!("{error}; the built-in plans are {}", BUILT_IN.map(|(name, _)| name).join(", "))
        })?;
        Self::parse(name, &text)
    }

    pub fn parse(origin: &str, text: &str) -> Result<Self, String> {
        let plan: Self = parse_toml(origin, text)?;
        if plan.path.is_none() && plan.checks.0.is_empty() && !plan.dns64 {
            return Err(format!("the plan {origin:?} tests nothing; add [path] or a [[check]]"));
        }
        Ok(plan)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_plans_load() {
        for (name, _) in BUILT_IN {
            assert_eq!(Plan::load(name).err(), None);
        }
    }

    #[test]
    fn a_bad_plan_is_refused_with_its_line() {
        for (text, expected) in [
            ("[path]\nsampels = 3", "line 2: unknown key `sampels`; did you mean `samples`?"),
            ("[path]\n\nsizes = [70000]", "line 3: \"70000\" is not a whole number from 64"),
            ("version = 2", "line 1: this dnsfit reads version 1"),
            ("[[check]]\nname = \"a\\u001b\"", "line 2: a check's name"),
            ("# nothing", "tests nothing"),
        ] {
            let error = Plan::parse("plan", text).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
