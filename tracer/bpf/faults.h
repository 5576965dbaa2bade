/* Page faults. Where memory is short, a page may be used and evicted again between two samples,
 * and its fault is the only sign of that. The tracer attaches this only then. */
#pragma once

#include "walk.h"

SEC(FAULT_SECTION)
int faulted(struct fault *fault)
{
	struct fault_record record = { .page = fault->address >> PAGE_SHIFT };
	struct walk *w;

	count_run(RUN_HEARING);
	if (IS_ON_PRESENT_PAGE(fault) || !find_traced(current_tgid()) ||
	    !(w = begin_walk(current_task(), record.page, record.page + 1)))
		return 0;

	u64 entry = leaf_entry(w);

	if (!entry) {
		w->purpose = TABLE_LOOK;
		find_mapping();
		if (w->page == record.page && w->mapping_end && w->record.flags & TABLE_FILE) {
			struct file *file = w->unnamed_file;

			record.file = w->record.file;
			record.offset = w->record.offset + record.page - w->record.start;
			record.is_random = w->record.flags & TABLE_RANDOM;
			introduce(file, READ(file, f_mapping, host), &record.file, current_task());
			emit(&record.header, sizeof(record), FILE_FAULTED, w->tgid);
		}
	} else if (!IS_MAPPED(entry) && SWAP_TYPE(entry) < FIRST_MARKER) {
		emit(&record.header, sizeof(record), SWAPPED_IN, w->tgid);
	}
	w->busy = 0;
	return 0;
}
