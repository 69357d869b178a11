/* The image: a store whose root holds a Lisp's symbols, and through them its definitions. */
#ifndef LISP_IMAGE_H
#define LISP_IMAGE_H

#include "machine.h"

/* Opens the image, or creates it if nothing is there, and starts the machine on it. It refuses any
 * other store. Close `L->store` afterwards, even if this fails. */
void image_open(Lisp *L, const char *uri);

#endif
