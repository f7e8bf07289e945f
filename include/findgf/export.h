#ifndef FINDGF_EXPORT_H
#define FINDGF_EXPORT_H

#define FINDGF_EXPORT __attribute__((visibility("default")))

#endif
