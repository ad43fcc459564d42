// SPDX-License-Identifier: GPL-2.0

//! The Fibre Channel transport class: a host's own port, and remote ports.

mod local_port;
mod remote_port;
mod statistics;

pub(crate) use local_port::FC_FRAME_BYTES;
pub(super) use local_port::{describe_host, LocalPort, Login};
pub(super) use remote_port::RemotePort;

use crate::sys::c;

pub(super) fn template() -> c::fc_function_template {
    let mut template = c::fc_function_template {
        set_rport_dev_loss_tmo: Some(remote_port::set_dev_loss_time),
        get_fc_host_stats: Some(local_port::get_statistics),
        reset_fc_host_stats: Some(local_port::reset_statistics),
        issue_fc_host_lip: Some(local_port::issue_lip),
        ..Default::default()
    };
    template.set_show_host_node_name(1);
    template.set_show_host_port_name(1);
    template.set_show_host_permanent_port_name(1);
    template.set_show_host_fabric_name(1);
    template.set_show_host_symbolic_name(1);
    template.set_show_host_port_id(1);
    template.set_show_host_port_type(1);
    template.set_show_host_port_state(1);
    template.set_show_host_supported_classes(1);
    template.set_show_host_supported_fc4s(1);
    template.set_show_host_active_fc4s(1);
    template.set_show_host_supported_speeds(1);
    template.set_show_host_speed(1);
    template.set_show_host_maxframe_size(1);
    template.set_show_host_manufacturer(1);
    template.set_show_host_model(1);
    template.set_show_host_model_description(1);
    template.set_show_host_serial_number(1);
    template.set_show_rport_supported_classes(1);
    template.set_show_rport_maxframe_size(1);
    template.set_show_rport_dev_loss_tmo(1);
    template.set_show_starget_node_name(1);
    template.set_show_starget_port_name(1);
    template.set_show_starget_port_id(1);
    // The class would scan before the remote port knows its nexus.
    template.set_disable_target_scan(1);
    template
}
