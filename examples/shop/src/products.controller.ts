import { Body, Controller, NotFoundException, Param, Patch, UseGuards } from '@nestjs/common';
import { Audit } from 'nestjs-annal';
import { DemoAuthGuard } from './demo-auth.guard.js';

@Controller('products')
@UseGuards(DemoAuthGuard)
export class ProductsController {
  private readonly prices = new Map([['1', 10]]);

  @Patch(':id')
  @Audit('price_changed', {
    resource: ({ params }) => ({ type: 'product', id: params.id }),
    details: ({ body }) => ({ price: body.price }),
  })
  reprice(@Param('id') id: string, @Body('price') price: number) {
    if (!this.prices.has(id)) throw new NotFoundException();
    this.prices.set(id, price);
    return { id, price };
  }
}
