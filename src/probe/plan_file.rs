//! The built-in plans, and plans from files.

use std::path::Path;

use super::judge::Plan;
use crate::input::{FileLimit, parse_toml, read_file};

const BUILT_IN: [(&str, &str); 4] = [
    ("default", include_str!("../../probes/default.toml")),
    ("quick", include_str!("../../probes/quick.toml")),
    ("sizes", include_str!("../../probes/sizes.toml")),
    ("compliance", include_str!("../../probes/compliance.toml")),
];

impl Plan {
    pub fn standard() -> Self {
        Self::load("default").expect("the built-in plans are tested")
    }

    pub fn quick() -> Self {
        Self::load("quick").expect("the built-in plans are tested")
    }

    /// A built-in plan by its name, or else a file.
    pub fn load(name: &str) -> Result<Self, String> {
        if let Some((name, text)) =
            BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))
        {
            return Self::parse(name, text);
        }
        let text = read_file(Path::new(name), FileLimit::SETTINGS).map_err(|error| {
            format!("{error}; the built-in plans are {}", BUILT_IN.map(|(name, _)| name).join(", "))
        })?;
        Self::parse(name, &text)
    }

    pub fn parse(origin: &str, text: &str) -> Result<Self, String> {
        let plan: Self = parse_toml(origin, text)?;
        if plan.tests_nothing() {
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
