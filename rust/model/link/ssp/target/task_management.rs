// SPDX-License-Identifier: GPL-2.0

//! What the target does with a TASK frame.

use super::{SspTarget, TargetStage};
use crate::model::link::ssp::iu::{FunctionCode, ResponseCode, TaskIu};
use crate::model::link::ssp::retry::Attempts;
use crate::model::link::tags::Tag;
use crate::model::link::Reset;
use crate::model::platform::Platform;
use crate::model::settings::Retries;
use crate::model::unit::luns::lun_field;

/// The answer to a TASK frame, or to a malformed COMMAND frame. It goes out first.
pub(super) struct FunctionResponse {
    pub(super) tag: Tag,
    pub(super) code: ResponseCode,
    /// `None` once it is delivered or given up. The rest stays, to answer a repeated TASK frame.
    pub(super) attempts: Option<Attempts>,
}

impl<P: Platform> SspTarget<'_, P> {
    #[cold]
    pub(super) fn receive_task_frame(&mut self, tag: Tag, request: Option<TaskIu>) {
        let code = match (&self.function_response, request) {
            (Some(earlier), _) if earlier.tag == tag => earlier.code,
            (_, Some(request)) => self.manage(request),
            (_, None) => ResponseCode::INVALID_FRAME,
        };
        self.function_response = Some(FunctionResponse {
            tag,
            code,
            attempts: Some(Attempts::single(Retries::Standard)),
        });
    }

    fn manage(&mut self, request: TaskIu) -> ResponseCode {
        let running = self.stage != TargetStage::Idle && self.tag == request.managed;
        let has_other_lun = request.lun != lun_field(self.env.identity.lun);
        match request.function {
            function if has_other_lun && function != FunctionCode::NEXUS_RESET => {
                return ResponseCode::INCORRECT_LUN
            }
            FunctionCode::QUERY_TASK if running || self.held.holds(request.managed) => {
                return ResponseCode::SUCCEEDED
            }
            FunctionCode::QUERY_TASK => {}
            FunctionCode::ABORT_TASK if running => self.drop_command(),
            FunctionCode::ABORT_TASK => self.held.release(request.managed),
            FunctionCode::LOGICAL_UNIT_RESET => self.reset(Reset::LogicalUnit),
            FunctionCode::NEXUS_RESET => self.reset(Reset::Nexus),
            _ => return ResponseCode::NOT_SUPPORTED,
        }
        ResponseCode::COMPLETE
    }

    fn reset(&mut self, reset: Reset) {
        self.drop_command();
        self.held.release_all();
        self.server.reset(reset);
    }
}
