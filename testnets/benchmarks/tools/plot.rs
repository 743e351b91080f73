//! Lookup time against answer size, as an SVG file in docs/.

use std::fmt::Write;

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/lookup-time.svg");
const COLOURS: [&str; 6] = ["#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"];
const MAX_MILLIS: f64 = 100.0;

fn x(bytes: usize) -> f64 {
    60.0 + bytes as f64 * 560.0 / 2700.0
}

fn y(millis: f64) -> f64 {
    310.0 - millis.min(MAX_MILLIS) * 270.0 / MAX_MILLIS
}

/// Each series has the milliseconds for `test0`, `test1` and so on.
pub fn write(series: &[(&str, Vec<f64>)]) {
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 760 360' font-family='sans-serif' font-size='13'>\n\
         <rect width='760' height='360' fill='white'/>\n\
         <text x='60' y='22' font-weight='bold'>Lookup time in ms, with fragments dropped and a round trip of 20 ms</text>\n\
         <text x='340' y='350' text-anchor='middle'>Size of the answer in bytes</text>\n",
    );
    for millis in (0..=MAX_MILLIS as u32).step_by(20) {
        let y = y(millis.into());
        writeln!(svg, "<path d='M60 {y}H620' stroke='#ddd'/><text x='52' y='{}' text-anchor='end'>{millis}</text>", y + 4.0).unwrap();
    }
    for bytes in [0, 512, 1232, 1472, 2000, 2600] {
        writeln!(svg, "<path d='M{0:.0} 310v5' stroke='#888'/><text x='{0:.0}' y='330' text-anchor='middle'>{bytes}</text>", x(bytes)).unwrap();
    }
    for (index, ((name, times), colour)) in series.iter().zip(COLOURS).enumerate().rev() {
        // A header, the question and OPT, and 16 bytes for each address.
        let points: Vec<_> = times
            .iter()
            .enumerate()
            .map(|(n, &ms)| format!("{:.0},{:.1}", x(49 + 16 * (n + 1)), y(ms)))
            .collect();
        let (style, row) = (
            format!(
                "fill='none' stroke='{colour}' stroke-width='{}'",
                if index == 0 { 2.5 } else { 1.3 }
            ),
            50 + 22 * index,
        );
        writeln!(svg, "<polyline {style} points='{}'/>", points.join(" ")).unwrap();
        writeln!(
            svg,
            "<path {style} d='M635 {row}h20'/><text x='662' y='{}'>{name}</text>",
            row + 4
        )
        .unwrap();
    }
    std::fs::write(PATH, svg + "</svg>\n").unwrap();
}
