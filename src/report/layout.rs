//! Tables and paragraphs for a terminal.

use comfy_table::{Table, presets};
use serde::Serialize;

const USUAL_WIDTH: usize = 80;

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

/// An enum's value as the JSON spells it, so that both formats use one vocabulary.
pub fn word(value: impl Serialize) -> String {
    let value = serde_json::to_value(value).unwrap_or_default();
    value.as_str().unwrap_or_default().to_owned()
}
