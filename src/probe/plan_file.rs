//! The built-in plans, and plans from files.

use std::path::Path;

use super::judge::Plan;
use crate::input::{FileError, FileLimit, TomlError, parse_toml, read_file};

const BUILT_IN: [(&str, &str); 4] = [
    ("default", include_str!("../../probes/default.toml")),
    ("quick", include_str!("../../probes/quick.toml")),
    ("sizes", include_str!("../../probes/sizes.toml")),
    ("compliance", include_str!("../../probes/compliance.toml")),
];

/// Why there is no plan of that name.
#[derive(Debug, thiserror::Error)]
pub enum PlanError {
    #[error("{0}; the built-in plans are {names}", names = BUILT_IN.map(|(name, _)| name).join(", "))]
    File(#[from] FileError),
    #[error(transparent)]
    Toml(#[from] TomlError),
    #[error("the plan {0:?} tests nothing; add [path] or a [[check]]")]
    Empty(String),
}

impl Plan {
    pub fn standard() -> Self {
        Self::load("default").expect("the built-in plans are tested")
    }

    pub fn quick() -> Self {
        Self::load("quick").expect("the built-in plans are tested")
    }

    /// A built-in plan by its name, or else a file.
    pub fn load(name: &str) -> Result<Self, PlanError> {
        if let Some((name, text)) =
            BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))
        {
            return Self::parse(name, text);
        }
        let text = read_file(Path::new(name), FileLimit::SETTINGS)?;
        Self::parse(name, &text)
    }

    pub fn parse(origin: &str, text: &str) -> Result<Self, PlanError> {
        let plan: Self = parse_toml(origin, text)?;
        if plan.tests_nothing() {
            return Err(PlanError::Empty(origin.into()));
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
            assert!(Plan::load(name).is_ok(), "{name}");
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
            let error = Plan::parse("plan", text).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
