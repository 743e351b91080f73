//! Puts the parser's and serde's messages in words that say what to write.

fn is_key(word: &str) -> bool {
    !word.is_empty()
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

fn is_plain_value(value: &str) -> bool {
    value.parse::<f64>().is_ok() || ["true", "false"].contains(&value)
}

/// `line` is the one that the parser's `message` is about.
pub fn of_syntax(message: &str, line: &str) -> Option<String> {
    let line = line.split(" #").next()?.trim();
    let Some((key, value)) = line
        .split_once('=')
        .map(|(key, value)| (key.trim(), value.trim()))
        .filter(|(key, _)| is_key(key))
    else {
        let item = line.trim_end_matches([',', ']']);
        return match line.split([':', ' ', '\t']).next().filter(|word| is_key(word)) {
            Some(word)
                if word.starts_with(char::is_alphabetic)
                    && (word == line || !word.contains('.')) =>
            {
                Some(format!(
                    "write `{word} = VALUE`, since this file is TOML; `dnsfit import` converts a config of Unbound or dnsmasq"
                ))
            }
            _ if item.starts_with("```") => Some("remove this line, which is Markdown".into()),
            _ if !item.is_empty() && !item.contains(['"', '\'', '[']) => {
                Some(format!("text needs quotes: \"{item}\""))
            }
            _ => None,
        };
    };
    let words: Vec<_> =
        value.split([',', '[', ']']).map(str::trim).filter(|word| !word.is_empty()).collect();
    let quoted: Vec<_> = words
        .iter()
        .map(|word| format!("\"{}\"", word.trim_matches(['"', '\'', '\u{201c}', '\u{201d}'])))
        .collect();
    Some(match value.to_ascii_lowercase().as_str() {
        _ if message.contains("duplicate key") => {
            format!(
                "the key `{key}` is there twice; give several values as a list, as in {key} = [\"a\", \"b\"]"
            )
        }
        "" => format!("`{key}` needs a value"),
        "yes" | "on" => format!("write {key} = true"),
        "no" | "off" => format!("write {key} = false"),
        _ if ["server", "address", "local"].contains(&key) && value.starts_with('/') => {
            "this file is TOML; `dnsfit import` converts a config of dnsmasq".into()
        }
        _ if words.is_empty() || is_plain_value(value) || value.contains('{') => return None,
        _ if value.contains('\\') || words.len() == 1 && value.matches('"').count() > 2 => {
            "put text that has a \\ or a \" in it between single quotes".into()
        }
        _ if words.len() == 1 && !value.starts_with('[') => {
            format!("text needs a pair of plain quotes: {key} = {}", quoted[0])
        }
        _ => format!(
            "a list needs brackets, commas and plain quotes: {key} = [{}]",
            quoted.join(", ")
        ),
    })
}

/// `line` is the one that serde's `message` is about.
pub fn of_value(message: &str, line: &str) -> Option<String> {
    if message.starts_with("unknown ") {
        return Some(suggestion(message).unwrap_or_else(|| {
            let listed = message.replacen("unknown field", "unknown key", 1).replacen(
                "unknown variant",
                "unknown value",
                1,
            );
            // A key that follows a table's heading belongs to that table.
            match listed.split_once(", expected") {
                Some((start, _)) if listed.len() > 400 => start.into(),
                Some(_) if message.starts_with("unknown field") => {
                    format!("{listed}; a key of no table must come before the first [table]")
                }
                _ => listed,
            }
        }));
    }
    if let Some(key) = message.strip_prefix("missing field ") {
        return Some(format!("this table needs the key {key}"));
    }
    let expected = message.strip_prefix("invalid type: ")?.rsplit_once(", expected ")?.1;
    let key = line.split('=').next()?.trim().trim_matches(['[', ']']);
    let expected = match expected {
        "a boolean" => "true or false, without quotes".into(),
        "a sequence" => format!("tables that each begin with [[{key}]], in two pairs of brackets"),
        "a string or a number" if line.starts_with('[') => {
            return Some(format!(
                "the key `{key}` cannot be written as this table; only [[server]] and [[zone]] have two pairs of brackets, and other lists are written as {key} = [\"a\", \"b\"]"
            ));
        }
        "path string" => "the name of a file, in quotes".into(),
        _ if expected.starts_with("struct ") => {
            format!("a [{key}] table, with its keys on the next lines")
        }
        _ if expected.starts_with(['i', 'u']) && expected[1..].parse::<u8>().is_ok() => {
            "a whole number, without quotes".into()
        }
        _ => expected.to_owned(),
    };
    Some(format!("`{key}` takes {expected}"))
}

/// Rewrites serde's "unknown field `a`, expected one of `b`, `c`" if `b` or `c` is close to `a`.
fn suggestion(message: &str) -> Option<String> {
    let what = if message.starts_with("unknown field") { "key" } else { "value" };
    let mut quoted = message.strip_prefix("unknown ")?.split('`').skip(1).step_by(2);
    let typed = quoted.next().filter(|typed| typed.len() < 100)?;
    let scored = quoted.map(|known| (strsim::jaro_winkler(&typed.to_lowercase(), known), known));
    let (score, closest) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score > 0.75).then(|| format!("unknown {what} `{typed}`; did you mean `{closest}`?"))
}
