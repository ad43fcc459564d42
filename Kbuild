# SPDX-License-Identifier: GPL-2.0
obj-m := vsas.o
vsas-y := rust/vsas.o rust/sys/file.o rust/sys/helpers.o rust/sys/named_parent.o

# Without a target, bindgen lays out each type for the machine that it runs on.
bindgen_target_x86 := x86_64-linux-gnu
bindgen_target_arm64 := aarch64-linux-gnu
bindgen_target = $(or $(bindgen_target_$(SRCARCH)),$(error vsas builds for ARCH=x86 or arm64, not $(ARCH)))

# The kernel crate has no SCSI bindings. Generate them for this kernel's
# configuration, and take every other type from `kernel::bindings`.
# Clang needs only the preprocessor and layout flags of the C compiler.
# The layout assertions stay on: they catch a borrowed type of the wrong size.
bindgen_flags = --target=$(bindgen_target) $(filter -I% -D% -std=% -nostdinc -fshort-wchar -funsigned-char \
	-fms-extensions -fms-anonymous-structs, $(c_flags)) \
	-include $(srctree)/include/linux/compiler-version.h \
	-include $(srctree)/include/linux/kconfig.h \
	-include $(srctree)/include/linux/compiler_types.h \
	-Wp,-MMD,$(depfile) -w -fno-builtin -D__BINDGEN__

quiet_cmd_bindgen = BINDGEN $@
      cmd_bindgen = $(BINDGEN) $< --rust-target 1.85 --use-core --ctypes-prefix ffi \
	--with-derive-default --no-debug '.*' --no-doc-comments --no-prepend-enum-name \
	--no-recursive-allowlist --allowlist-file '.*/include/scsi/.*' \
	--allowlist-file '.*/linux/(crc-t10dif|crc32|t10-pi|transport_class|attribute_container|pr)\.h' \
	--allowlist-file '.*/sys/(bindings|interface)\.h' \
	--allowlist-type 'bsg_job|bio_integrity_payload|bip_flags|blk_integrity_flags' \
	--opaque-type bsg_job --allowlist-function 'ip_compute_csum|bsg_job_done' \
	-o $@ -- $(bindgen_flags)

$(obj)/rust/sys/generated.rs: $(src)/rust/sys/bindings.h FORCE
	$(call if_changed_dep,bindgen)

targets += rust/sys/generated.rs
$(obj)/rust/vsas.o $(obj)/rust/vsas.ll: $(obj)/rust/sys/generated.rs
$(obj)/rust/vsas.o $(obj)/rust/vsas.ll: export VSAS_BINDINGS := $(abspath $(obj))/rust/sys/generated.rs
