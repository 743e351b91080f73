//! Tables and paragraphs for a terminal.

use anstyle::AnsiColor;
use comfy_table::{Table, presets};
use serde::Serialize;

const USUAL_WIDTH: usize = 80;
/// One is left for the prompt.
pub const SCREEN_LINES: usize = 23;
const LABEL_WIDTH: usize = 9;

/// The width to wrap prose at. Wider lines are hard to read, whatever the terminal.
pub fn terminal_width() -> usize {
    let size = terminal_size::terminal_size_of(std::io::stdout());
    size.map_or(USUAL_WIDTH, |(width, _)| usize::from(width.0).clamp(40, 100))
}

/// Columns without borders, each line ending in a newline.
pub fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.map(str::to_uppercase)).add_rows(rows);
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt() + "\n"
}

/// A paragraph that hangs under `lead`, which is kept whole.
pub fn wrap(lead: &str, text: &str, width: usize) -> String {
    let hang = " ".repeat(textwrap::core::display_width(lead));
    let options = textwrap::Options::new(width).initial_indent(lead).subsequent_indent(&hang);
    let options = options.break_words(false).word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::fill(text, options) + "\n"
}

/// A paragraph behind a label such as "Fault".
pub fn labelled(label: &str, colour: AnsiColor, text: &str, width: usize) -> String {
    let style = colour.on_default().bold();
    wrap(&format!("{style}{label}{style:#}{:1$}", "", LABEL_WIDTH - label.len()), text, width)
}

/// What to do about the paragraph before.
pub fn fix_paragraph(fix: &str, width: usize) -> String {
    wrap(&format!("{:LABEL_WIDTH$}-> ", ""), fix, width)
}

/// Like [`table`], but if that is too wide, each row's first cell gets a line of its own.
pub fn table_within<const N: usize>(
    width: usize,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut rows: Vec<_> = rows.into_iter().collect();
    let whole = table(header, rows.clone());
    if whole.lines().all(|line| line.len() <= width) {
        return whole;
    }
    let titles: Vec<_> = rows.iter_mut().map(|row| std::mem::take(&mut row[0])).collect();
    let narrow = table(header, rows);
    let titles = [String::new()].into_iter().chain(titles.into_iter().map(|title| title + "\n"));
    titles.zip(narrow.lines()).map(|(title, line)| title + line + "\n").collect()
}

/// Words as they would be typed at a shell.
pub fn shell_words<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    let quoted = |word: &str| match word
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"+-./:=@_%#".contains(&byte))
        && !word.is_empty()
        && !word.starts_with('#')
    {
        true => word.into(),
        false => shlex::try_quote(word).unwrap_or_default().into_owned(),
    };
    words.into_iter().map(quoted).collect::<Vec<String>>().join(" ")
}

/// An enum's value as the JSON spells it, so that both formats use one vocabulary.
pub fn word(value: impl Serialize) -> String {
    let value = serde_json::to_value(value).unwrap_or_default();
    value.as_str().unwrap_or_default().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_cell_that_does_not_fit_gets_a_line_of_its_own() {
        let table = |width| {
            table_within(
                width,
                ["server", "tcp"],
                [["https://dns.example.org".into(), "works".into()]],
            )
        };
        assert_eq!(table(30), "SERVER                   TCP\nhttps://dns.example.org  works\n");
        assert_eq!(table(29), "SERVER  TCP\nhttps://dns.example.org\n        works\n");
    }
}
