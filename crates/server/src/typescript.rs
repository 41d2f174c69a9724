//! Keeps the page's types the same as those of the replies.

use std::any::TypeId;
use std::collections::BTreeMap;

use ts_rs::{Config, TS, TypeVisitor};

use crate::replies::{documents, figure, paper, plans};
use crate::{gate, lines, live, outline, rehearsal};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/web/src/replies.d.ts");

/// Of the types that it has been shown, and of all that they hold.
struct Declarations {
    config: Config,
    by_name: BTreeMap<String, (TypeId, String)>,
}

impl TypeVisitor for Declarations {
    fn visit<T: TS + 'static + ?Sized>(&mut self) {
        if T::output_path().is_none() {
            return;
        }
        let text = format!(
            "{}export {}\n",
            T::docs().unwrap_or_default(),
            T::decl(&self.config)
        );
        match self
            .by_name
            .insert(T::name(&self.config), (TypeId::of::<T>(), text))
        {
            Some((known, text)) => {
                assert_eq!(known, TypeId::of::<T>(), "two types have one name: {text}")
            }
            None => T::visit_dependencies(self),
        }
    }
}

#[test]
fn the_page_has_the_types_of_the_replies() {
    let mut all = Declarations {
        config: Config::new().with_large_int("number"),
        by_name: BTreeMap::new(),
    };
    all.visit::<experiments::snapshot::Snapshot>();
    all.visit::<experiments::snapshot::Submitted>();
    all.visit::<documents::CampaignDetails>();
    all.visit::<documents::CampaignList>();
    all.visit::<documents::FoundRuns>();
    all.visit::<documents::RunDetails>();
    all.visit::<figure::Drawn>();
    all.visit::<figure::Sketch>();
    all.visit::<gate::Access>();
    all.visit::<lines::Series>();
    all.visit::<live::Live>();
    all.visit::<outline::RigOutline>();
    all.visit::<paper::Plotted>();
    all.visit::<plans::Checked>();
    all.visit::<plans::PlanList>();
    all.visit::<rehearsal::RehearsalReply>();
    all.visit::<report::Figure>();
    let declarations: Vec<String> = all.by_name.into_values().map(|(_, text)| text).collect();
    let text = format!(
        "// Made from the Rust types by ../../src/typescript.rs. Do not edit it.\n\n{}",
        declarations.join("\n")
    );
    let text: String = text
        .lines()
        .flat_map(|line| [line.trim_end(), "\n"])
        .collect();
    if std::fs::read_to_string(FILE)
        .unwrap_or_default()
        .replace('\r', "")
        != text
    {
        std::fs::write(FILE, text).unwrap();
        panic!("{FILE} was out of date, and has been written afresh; commit it");
    }
}
