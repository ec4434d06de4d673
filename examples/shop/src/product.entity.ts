import { AuditedEntity } from 'nestjs-annal/typeorm';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity()
@AuditedEntity({ type: 'product' })
export class Product {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column('decimal', { precision: 8, scale: 2 }) price!: number;
}
