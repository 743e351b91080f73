//! TOML files, with errors that give the line and suggest the key that was meant.

mod wording;

use std::{fmt, marker::PhantomData, str::FromStr};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, IntoDeserializer, Visitor},
};
use toml::{
    Spanned,
    de::{DeString, DeTable, DeValue},
};

use super::printable;

/// Where a TOML file is wrong, and how. Both texts are safe to print.
#[derive(Debug, thiserror::Error)]
#[error("{origin}, line {line}: {problem}")]
pub struct TomlError {
    origin: String,
    line: usize,
    problem: String,
}

/// Keys, and the words `true` and `false`, may have any letter case.
pub fn parse_toml<T: DeserializeOwned>(origin: &str, text: &str) -> Result<T, TomlError> {
    let text = &with_lower_case_booleans(text);
    let located = |start: usize, message: &str| {
        let line = 1 + text.get(..start).unwrap_or_default().matches('\n').count();
        TomlError { origin: printable(origin), line, problem: printable(message) }
    };
    let explain = |error: toml::de::Error, reword: fn(&str, &str) -> Option<String>| {
        let start = error.span().map_or(0, |span| span.start);
        let before = text.get(..start).unwrap_or_default();
        let line =
            text[before.rfind('\n').map_or(0, |at| at + 1)..].lines().next().unwrap_or_default();
        let message = reword(error.message(), line.trim());
        located(start, &message.unwrap_or_else(|| error.message().replace('\n', "; ")))
    };
    let mut table = DeTable::parse(text).map_err(|error| explain(error, wording::of_syntax))?;
    lower_keys(table.get_mut()).map_err(|key| {
        located(
            key.span().start,
            &format!("the key `{}` is there twice; remove one", key.get_ref()),
        )
    })?;
    T::deserialize(toml::Deserializer::from(table))
        .map_err(|error| explain(error, wording::of_value))
}

/// The parser points out the words that it cannot read, so none in a string or comment changes.
fn with_lower_case_booleans(text: &str) -> String {
    let mut mended = text.to_owned();
    for span in DeTable::parse_recoverable(text).1.iter().filter_map(toml::de::Error::span) {
        let is_boolean = |word: &&mut str| {
            ["true", "false"].iter().any(|known| known.eq_ignore_ascii_case(word))
        };
        if let Some(word) = mended.get_mut(span).filter(is_boolean) {
            word.make_ascii_lowercase();
        }
    }
    mended
}

/// Returns the key that is then there twice. The parser bounds the depth.
fn lower_keys<'a>(table: &mut DeTable<'a>) -> Result<(), Spanned<DeString<'a>>> {
    let mut entries: Vec<_> = std::mem::take(table).into_iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    for (mut key, mut value) in entries {
        key.get_mut().to_mut().make_ascii_lowercase();
        lower_keys_within(value.get_mut())?;
        if table.insert(key.clone(), value).is_some() {
            return Err(key);
        }
    }
    Ok(())
}

fn lower_keys_within<'a>(value: &mut DeValue<'a>) -> Result<(), Spanned<DeString<'a>>> {
    match value {
        DeValue::Table(table) => lower_keys(table),
        DeValue::Array(items) => {
            items.iter_mut().try_for_each(|item| lower_keys_within(item.get_mut()))
        }
        _ => Ok(()),
    }
}

/// One of an enum's words, in any letter case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AnyCase<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for AnyCase<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let word = String::deserialize(deserializer)?.trim().to_lowercase();
        T::deserialize(word.into_deserializer()).map(Self)
    }
}

/// A value that is read as on the command line, from a TOML string or number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FromText<T>(pub T);

impl<T: FromStr> FromStr for FromText<T> {
    type Err = T::Err;

    fn from_str(text: &str) -> Result<Self, T::Err> {
        text.parse().map(Self)
    }
}

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for FromText<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(FromTextVisitor(PhantomData))
    }
}

struct FromTextVisitor<T>(PhantomData<T>);

impl<T: FromStr<Err: fmt::Display>> Visitor<'_> for FromTextVisitor<T> {
    type Value = FromText<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or a number")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Self::Value, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Self::Value, E> {
        self.visit_str(&number.to_string())
    }
}

/// The `version` key of a config or a plan. Both are at version 1, which is also the default.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(try_from = "i64")]
pub struct Version;

#[derive(Debug, thiserror::Error)]
#[error("this dnsfit reads version 1, not {0}; upgrade dnsfit")]
pub struct UnknownVersion(i64);

impl TryFrom<i64> for Version {
    type Error = UnknownVersion;

    fn try_from(number: i64) -> Result<Self, UnknownVersion> {
        match number {
            1 => Ok(Self),
            _ => Err(UnknownVersion(number)),
        }
    }
}
