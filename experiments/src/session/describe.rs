//! What is stored about a campaign beside its samples, so that it can be understood years later.

use plan::Plan;
use store::StoredFile;

/// The plan, the rig, and each profile and certificate that the rig uses, as they are stored.
pub(crate) fn documents(plan: &Plan) -> Vec<StoredFile> {
    let own = evaluation::document("plan", &plan.source);
    std::iter::once(own)
        .chain(evaluation::rig_documents(&plan.rig))
        .collect()
}
