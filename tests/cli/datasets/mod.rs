//! `import`, `replay` and `export`.

mod columns;
mod export;
mod import;
mod peers;
mod publishing;
mod replay;

use std::path::Path;

use crate::lab::{Lab, RIG};

/// Two short simulated runs with sound and results, and with text that a spreadsheet or a shell might act on.
fn with_runs() -> Lab {
    let lab = Lab::new();
    lab.write(RIG, lab.read(RIG).replace("48 kHz", "8 kHz")).plan(
        "name = '=HYPERLINK(\"x\") | <b>'
        sweep = { flow = ['3 kg/s', '4 kg/s'] }
        step = [{ set = { liquid_flow = '$flow' } }, { wait = '2 s' }, { record = { for = '6 s', as = '=1+1' } }]
        analysis = [{ kind = 'stats' }, { kind = 'spectrum' }]
        [dataset]
        title = 'Two flows: \"3\" and 4'
        authors = [\"The loop's laboratory\"]
        licence = 'cc by 4.0'",
    );
    lab.run("run plan.toml --sim").exits(0);
    lab
}

/// The names in a folder, hidden ones too.
fn listing(folder: &Path) -> Vec<String> {
    let mut names: Vec<String> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}
